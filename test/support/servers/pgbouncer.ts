import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PASSWORD, startPostgres } from "./postgres.ts";
import { installed, onFreePort, startProcess } from "./process.ts";
import type { StorageServer } from "./server.ts";

/** Debian's PgBouncer in transaction mode, in front of a real Postgres. `settings` are more lines for its file. */
export async function startPgBouncer(...settings: string[]): Promise<StorageServer> {
  const program = installed("pgbouncer");
  const postgres = await startPostgres();
  const folder = mkdtempSync(join(tmpdir(), "trunks-pgbouncer-"));
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, "users.txt"), `"trunks" "${PASSWORD}"\n`);
  return onFreePort(async (port) => {
    const lines = [
      "[databases]",
      `postgres = host=127.0.0.1 port=${postgres.port}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "pool_mode = transaction",
      "auth_type = scram-sha-256",
      "auth_file = users.txt",
      // It refuses to run as root.
      ...(process.getuid?.() === 0 ? ["user = nobody"] : []),
      ...settings,
    ];
    writeFileSync(join(folder, "pgbouncer.ini"), `${lines.join("\n")}\n`);
    const pooler = await startProcess(program, ["pgbouncer.ini"], { cwd: folder, ready: /process up/ });
    return {
      url: (through = port) => postgres.url(through),
      env: postgres.env,
      port,
      async stop() {
        await pooler.stop();
        await postgres.stop();
        rmSync(folder, { recursive: true, force: true });
      },
    };
  });
}
