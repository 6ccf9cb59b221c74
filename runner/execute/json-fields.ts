const SECRET_KEY = /pass|pwd|secret|token|key|auth|credential|private|signature|^(pw|pin|sig|otp)$/i;

/**
 * The fields of a secret that is JSON, at any depth. Short ordinary values such as `prod` or `5432` are left out unless
 * their key says that they are secret, since masking them would hide much else in the log.
 */
export function jsonFields(secret: string): string[] {
  const text = secret.trim();
  if (!/^[{["]/.test(text)) return [];
  const fields: string[] = [];
  try {
    JSON.parse(text, (key, value: unknown) => {
      const field = typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
      const shortest = SECRET_KEY.test(key) ? 4 : /^\p{L}*$/u.test(field) ? 8 : 6;
      if (field.length >= shortest) fields.push(field, ...jsonFields(field));
      return value;
    });
  } catch {
    // It is not JSON, and is masked as a whole like any other secret.
  }
  return fields;
}
