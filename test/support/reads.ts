import type { Store } from "../../lib/store/store.ts";

/** Notes every key that is read from the store from now on. */
export function recordReads(store: Store): string[] {
  const keys: string[] = [];
  const read = store.read.bind(store);
  store.read = (key, options) => {
    keys.push(key);
    return read(key, options);
  };
  return keys;
}
