import * as v from "valibot";

/** Returns undefined if there is no text, it is not JSON, or it does not match the schema. */
export function parseJson<Value>(schema: v.GenericSchema<unknown, Value>, text: string | undefined): Value | undefined {
  try {
    return v.parse(schema, JSON.parse(text ?? ""), { abortEarly: true });
  } catch {
    return undefined;
  }
}
