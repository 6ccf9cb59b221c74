import { describeBackends } from "./backend-tests.ts";

// The other backends are in contract-servers.long.test.ts.
describeBackends(["memory", "local", "s3"]);
