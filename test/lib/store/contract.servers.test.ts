import { describe } from "vitest";
import { outsideBackends, shared } from "../../support/backends.ts";
import { overHttps } from "../../support/servers/tls.ts";
import { pagingContract, storeContract } from "./contract.ts";
import { wrongKeyTest } from "./credentials.ts";
import { connectionFaultContract, httpFaultContract } from "./faults.ts";
import { gitContract } from "./git-contract.ts";
import { slowHandshakeContract, slowUplinkContract } from "./slow-network.ts";

describe.each(Object.entries(outsideBackends))("%s", (name, start) => {
  const server = shared(start);
  storeContract(server, { hasRealFolders: name === "seaweedfs" });
  pagingContract(server);
  gitContract(server);
  if (name === "openssh") connectionFaultContract(server);
  else httpFaultContract(server);
  if (name === "seaweedfs") wrongKeyTest(server);
  if (name === "openssh") slowHandshakeContract(server);
});

describe("gcs over TLS", () => {
  const server = shared(async () => overHttps(await outsideBackends.gcs()));
  storeContract(server);
  gitContract(server, { withRun: false });
  slowHandshakeContract(server);
  slowUplinkContract(server);
});
