/** The channel on which each stored key's folder is announced. */
export const CHANNEL = "trunks";

/** A server may be set to acknowledge commits before they are on disk. This turns that off for our statement. */
const DURABLY = `(SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off')`;

/** Ends a statement that stores the key `$1`. */
const ANNOUNCED = `RETURNING ${DURABLY}, pg_notify('${CHANNEL}', regexp_replace($1, '[^/]*$', ''))`;

type Reads = "readHead" | "readPiece" | "listKeys" | "listLevel";
type Writes = "setUp" | "create" | "replaceSmall" | "delete";
type Uploads = "begin" | "addPiece" | "publish" | "publishOver" | "abandon" | "sweep";

export type Statements = Record<Reads | Writes | Uploads, string>;

/**
 * A value is a row that holds its first piece, and rows for any further pieces. It has no key while it is uploaded, and
 * none for a while after it was replaced, so that whoever is reading it can finish. Every change is one statement: no
 * connection is held while a body streams, and a pooler in transaction mode works.
 */
export function statementsFor(schema: string | undefined): Statements {
  const [values, pieces] = ["trunks_values", "trunks_pieces"].map((table) => (schema ? `"${schema}".${table}` : table));
  const insert = `INSERT INTO ${values} AS old (key, id, size, head) VALUES ($1, $2, $3, $4) ON CONFLICT (key)`;
  const publish = `UPDATE ${values} SET key = $1, size = $3, modified = now(), expires = NULL WHERE id = $2`;
  const before = "($2::text IS NULL OR key < $2)";
  return {
    // Without the lock, two first writers would both find a table missing, and one would fail.
    setUp: `
      SELECT pg_advisory_xact_lock(hashtext('trunks_values'));
      CREATE TABLE IF NOT EXISTS ${values} (
        id uuid PRIMARY KEY,
        key text COLLATE "C" UNIQUE,
        size bigint NOT NULL,
        modified timestamptz NOT NULL DEFAULT now(),
        expires timestamptz,
        head bytea NOT NULL
      );
      CREATE TABLE IF NOT EXISTS ${pieces} (
        id uuid REFERENCES ${values} ON DELETE CASCADE,
        number integer,
        bytes bytea NOT NULL,
        PRIMARY KEY (id, number)
      );
      ALTER TABLE ${values} ALTER head SET STORAGE EXTERNAL;
      ALTER TABLE ${pieces} ALTER bytes SET STORAGE EXTERNAL`,
    readHead: `SELECT id, size, substr(head, $2, $3) AS bytes FROM ${values} WHERE key = $1`,
    readPiece: `SELECT substr(bytes, $3, $4) AS bytes FROM ${pieces} WHERE id = $1 AND number = $2`,
    create: `${insert} DO NOTHING ${ANNOUNCED}`,
    replaceSmall: `
      ${insert} DO UPDATE SET id = $2, size = $3, head = $4, modified = now()
      WHERE old.size = length(old.head) ${ANNOUNCED}`,
    begin: `
      INSERT INTO ${values} (id, size, head, expires) VALUES ($1, 0, $2, now() + interval '1 day')
      ON CONFLICT DO NOTHING RETURNING ${DURABLY}`,
    addPiece: `INSERT INTO ${pieces} VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING ${DURABLY}`,
    publish: `${publish} ${ANNOUNCED}`,
    publishOver: `
      WITH replaced AS (
        UPDATE ${values} SET key = NULL, expires = now() + interval '1 hour'
        WHERE key = $1 AND id <> $2 AND EXISTS (SELECT FROM ${values} WHERE id = $2) RETURNING 1
      )
      ${publish} AND (SELECT count(*) FROM replaced) >= 0 ${ANNOUNCED}`,
    abandon: `DELETE FROM ${values} WHERE id = $1 AND key IS NULL`,
    sweep: `DELETE FROM ${values} WHERE key IS NULL AND expires < now()`,
    delete: `DELETE FROM ${values} WHERE key = $1`,
    // Both list from $1 up to $2, at most $3 rows. `next` is the least key that could follow the row.
    listKeys: `
      SELECT key, size, modified, key || chr(1) AS next FROM ${values}
      WHERE key >= $1 AND ${before} ORDER BY key LIMIT $3`,
    // Each step jumps over all the rest of a folder, as "0" follows "/". $4 is the prefix.
    listLevel: `
      WITH RECURSIVE walk (key, size, modified, next) AS (
        SELECT NULL::text COLLATE "C", NULL::bigint, NULL::timestamptz, $1::text COLLATE "C"
        UNION ALL
        SELECT step.* FROM walk, LATERAL (
          SELECT key, size, modified, coalesce($4 || substring(substr(key, length($4) + 1) FROM '^([^/]*)/') || '0', key || chr(1))
          FROM ${values} WHERE key >= walk.next AND ${before} ORDER BY key LIMIT 1
        ) step
      )
      SELECT * FROM walk OFFSET 1 LIMIT $3`,
  };
}
