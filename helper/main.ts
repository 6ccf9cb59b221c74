import { diagnostic, messageOf } from "../lib/errors.ts";
import { restorePathVariables } from "../lib/git/byte-paths.ts";
import { Channel } from "./channel.ts";
import { serveGit } from "./conversation.ts";
import { Remote } from "./remote.ts";

/** Git passes the remote's name and its URL, or the URL twice. Returns the exit status. */
async function main([name, url = name]: string[]): Promise<number> {
  if (url === undefined || url.startsWith("-")) {
    console.error("Git runs this for trunks:// remotes, as in: git clone trunks://primary/my-app. See: trunks --help");
    return 2;
  }
  try {
    restorePathVariables();
    const remote = await Remote.open(url);
    try {
      await serveGit(remote, new Channel(process.stdin, process.stdout));
    } finally {
      await remote.close();
    }
    return 0;
  } catch (error) {
    console.error(diagnostic(messageOf(error)));
    return 1;
  }
}

// If Git has gone, there is no one left to answer.
process.stdout.on("error", () => process.exit(1));
// Git keeps our stdin open while it waits for us to end, so the process must exit explicitly.
void main(process.argv.slice(2)).then((status) => process.stdout.write("", () => process.exit(status)));
