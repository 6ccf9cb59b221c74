/** A map that keeps its values under a total weight, by dropping those that were used least recently. */
export class Recent<Key, Value> {
  private readonly items = new Map<Key, { value: Value; weight: number }>();
  private weight = 0;

  constructor(
    private readonly limit: number,
    private readonly onDrop?: (value: Value) => void,
  ) {}

  has(key: Key): boolean {
    return this.items.has(key);
  }

  get(key: Key): Value | undefined {
    const item = this.items.get(key);
    if (item === undefined) return undefined;
    this.items.delete(key);
    this.items.set(key, item);
    return item.value;
  }

  /** The newest value is kept whatever it weighs, unless the limit is 0. */
  set(key: Key, value: Value, weight: number): void {
    if (this.limit === 0) return;
    this.delete(key);
    this.items.set(key, { value, weight });
    this.weight += weight;
    if (this.weight <= this.limit) return;
    // Many go at once, because each new pass over a map first steps over the holes at its start.
    for (const [oldest, item] of this.items) {
      if (oldest === key || this.weight <= 0.9 * this.limit) return;
      this.delete(oldest);
      this.onDrop?.(item.value);
    }
  }

  delete(key: Key): void {
    this.weight -= this.items.get(key)?.weight ?? 0;
    this.items.delete(key);
  }
}
