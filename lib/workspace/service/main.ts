import { once } from "node:events";
import { replyOf, type ServiceOptions } from "./protocol.ts";
import { MountService } from "./server.ts";

// The process that `spawnService` starts.
process.title = "trunks mount";
const [options] = (await once(process, "message")) as [ServiceOptions];
const starting = MountService.start(options);
const reply = await replyOf(starting.then(() => null));
await new Promise((sent) => process.send?.(reply, sent));
if ("error" in reply) process.exit(1);
await (await starting).serveAndExit();
