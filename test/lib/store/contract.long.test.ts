import { describe } from "vitest";
import { backends, shared } from "../../support/backends.ts";
import { overHttps, startPostgresWithTls } from "../../support/servers/tls.ts";
import { storeContract } from "./contract.ts";
import { httpFaultContract } from "./faults.ts";
import { gitContract } from "./git-contract.ts";
import { slowHandshakeContract, slowUplinkContract } from "./slow-network.ts";

const MIB = 1024 * 1024;

// What backend-tests.ts does on S3 alone.
describe.each(["local", "fileshare", "r2", "azure", "sftp", "postgres"] as const)("%s", (name) => {
  const server = shared(backends[name]);
  gitContract(server);
  if (name === "azure") httpFaultContract(server);
  if (name === "sftp") slowUplinkContract(server, MIB);
});

describe.each([
  ["s3", async () => overHttps(await backends.s3())],
  ["azure", async () => overHttps(await backends.azure())],
  ["postgres", startPostgresWithTls],
])("%s over TLS", (name, start) => {
  const server = shared(start);
  storeContract(server);
  gitContract(server, { withRun: false });
  slowHandshakeContract(server);
  slowUplinkContract(server, name === "postgres" ? MIB : undefined);
});
