import { describeBackends } from "./backend-tests.ts";

describeBackends(["fileshare", "r2", "azure", "sftp", "postgres"]);
