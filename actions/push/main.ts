import { setOutput } from "@actions/core";
import { runStep } from "../step/run.ts";
import { readPushInputs } from "./inputs.ts";
import { pushWork } from "./push.ts";

await runStep(async () => {
  const { ref, commit, pushed } = await pushWork(readPushInputs());
  setOutput("ref", ref);
  setOutput("commit", commit);
  setOutput("pushed", pushed);
});
