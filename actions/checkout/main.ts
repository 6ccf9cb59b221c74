import { setOutput } from "@actions/core";
import { runStep } from "../step/run.ts";
import { runCheckout } from "./checkout.ts";
import { readCheckoutInputs } from "./inputs.ts";

await runStep(async () => {
  const { ref, commit, cacheHit } = await runCheckout(readCheckoutInputs());
  setOutput("ref", ref);
  setOutput("commit", commit);
  setOutput("cache-hit", cacheHit);
});
