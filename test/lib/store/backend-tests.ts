import { describe } from "vitest";
import { backends, shared } from "../../support/backends.ts";
import { pagingContract, storeContract } from "./contract.ts";
import { azureLoginTests, wrongKeyTest } from "./credentials.ts";
import { connectionFaultContract, httpFaultContract } from "./faults.ts";
import { gitContract } from "./git-contract.ts";
import { postgresTests } from "./postgres.ts";
import { lostReplyTest } from "./push-faults.ts";
import { slowHandshakeContract } from "./slow-network.ts";

/** The contract of a store, and each backend's own tests, for these backends. */
export function describeBackends(names: (keyof typeof backends)[]) {
  describe.each(names)("%s", backendTests);
}

function backendTests(name: keyof typeof backends) {
  const server = shared(backends[name]);
  storeContract(server);
  // A file share is the local backend in another process. The rest is in contract.long.test.ts.
  if (name === "fileshare") return;
  pagingContract(server);
  // Git's helper is another process, which cannot see this one's memory.
  if (name !== "memory") gitContract(server, { withRun: name === "s3" });
  if (name === "s3") httpFaultContract(server);
  if (name === "sftp" || name === "postgres") connectionFaultContract(server);
  if (["s3", "azure", "sftp", "postgres"].includes(name)) slowHandshakeContract(server);
  if (name === "r2" || name === "azure") wrongKeyTest(server);
  if (name === "s3") describe("a push", () => lostReplyTest(server, { writes: 2 }));
  if (name === "azure") azureLoginTests(server);
  if (name === "postgres") postgresTests(server);
}
