// Git starts this in place of the remote helper. It adds earlier steps' credentials, and then loads the helper.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { hasCode } from "../../lib/errors.ts";
import { packageRoot } from "../../lib/installation.ts";
import { applyGrants } from "./grant.ts";

try {
  // The credentials stay hidden from `ps`, which shows the original command line and not this array.
  if (process.argv[3]) process.argv[3] = applyGrants(process.argv[3]);
} catch (error) {
  // The helper will say what is wrong with the URL.
  if (!hasCode(error, "invalid")) throw error;
}
await import(pathToFileURL(join(packageRoot(), "dist", "helper.js")).href);
