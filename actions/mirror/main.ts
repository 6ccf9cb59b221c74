import { info, setFailed, setOutput } from "@actions/core";
import { usingMirror } from "../../lib/github/mirror.ts";
import { describeRef, isFailure, type RefReport } from "../../lib/github/report.ts";
import { openRemote, usingStorage } from "../../lib/trunk/index.ts";
import { textInput } from "../step/inputs.ts";
import { runStep } from "../step/run.ts";
import { findTarget } from "../step/target.ts";
import { builtRef, readOptions } from "./inputs.ts";

await runStep(async () => {
  const target = await findTarget({ storage: textInput("storage"), repository: textInput("repository") });
  const options = readOptions(target.repo);
  const trunk = await openRemote(target.privateUrl);
  const show = (report: RefReport): void => (isFailure(report) ? setFailed : info)(describeRef(report, options.dryRun));
  const { refs } = await usingStorage(trunk.storage, () => usingMirror(trunk, options, (mirror) => mirror.sync(show)));
  if (refs.length === 0) info("No branch or tag matches.");

  const proposed = refs.filter(({ pull_request }) => pull_request);
  const pull = (proposed.find(({ ref }) => ref === builtRef()?.ref) ?? proposed[0])?.pull_request;
  setOutput("mirrored", !options.dryRun && refs.some(({ status }) => status === "pushed"));
  setOutput("pull-request-number", pull?.number ?? "");
  setOutput("pull-request-url", pull?.url ?? "");
});
