import { type Command, InvalidArgumentError, Option } from "commander";
import { TrunksError } from "../../lib/errors.ts";
import { gitIdentity } from "../../lib/git/identity.ts";
import { shortName } from "../../lib/git/ref-name.ts";
import { withExecutor } from "../executor-options.ts";
import { wholeNumber, withJson, withRepo } from "../options.ts";
import { print } from "../print.ts";
import { labelList } from "../runner.ts";
import { withSecretFlags } from "../secret-options.ts";
import { eventOption, noteIfNoRunner, type StartFlags, usingCi } from "./options.ts";

const LOCAL_FLAGS = "Options for --local:";

export function addRunCommand(actions: Command): void {
  const local = new Option("--local", "run it here and now, on the work tree as it is, with no storage or push");
  const command = withJson(withRepo(actions.command("run")))
    .description("start a workflow that has workflow_dispatch, or run any with --local")
    .argument("[workflow]", "its name or file (default: the only one)")
    .option("--ref <ref>", "the branch or tag to run it on (default: the default branch; with --local, the current)")
    .option("--input <name=value>", "give it an input; repeatable", input)
    .addOption(local.conflicts(["storage", "repo"]))
    .optionsGroup(LOCAL_FLAGS)
    .addOption(eventOption("what the run takes to have started it (default: by the workflow's on)"))
    .option("--labels <a,b>", "run jobs that want these labels too", labelList)
    .option("--concurrency <count>", "run this many jobs at once (default: 1)", wholeNumber)
    .option("--artifacts <folder>", "save the run's artifacts here");
  withSecretFlags(withExecutor(command)).action(start);
}

async function start(workflow: string | undefined, flags: StartFlags, command: Command): Promise<void> {
  if (flags.concurrency === 0) throw new TrunksError("usage", "--concurrency must be 1 or more.");
  if (flags.local) return (await import("./local.ts")).runLocal(workflow, flags);
  const stray = command.options.find(
    (option) => option.helpGroupHeading === LOCAL_FLAGS && option.attributeName() in flags,
  );
  if (stray) throw new TrunksError("usage", `${stray.long} goes with --local. A runner has its own settings.`);
  const [{ checkedDispatch }, { name: actor }] = await Promise.all([
    import("../../runner/schedule/dispatch.ts"),
    gitIdentity(),
  ]);
  await usingCi(flags, async (ci) => {
    const run = await checkedDispatch(ci, { workflow, ref: flags.ref, inputs: flags.input, actor });
    print(run, flags, ({ id, workflow_path, ref }) => {
      return `Run ${id} of ${workflow_path} is queued on ${shortName(ref)}. Follow it with: trunks actions watch --id ${id}`;
    });
    await noteIfNoRunner(ci);
  });
}

function input(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError("Write NAME=VALUE.");
  return { ...earlier, [name]: value };
}
