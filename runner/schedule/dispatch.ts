import type { Ci } from "../../lib/ci/ci.ts";
import { type DispatchRequest, dispatch, dispatchTarget } from "../../lib/ci/dispatch.ts";
import type { Run } from "../../lib/ci/view.ts";
import { dispatchInputs } from "../workflow/inputs.ts";
import { findWorkflow, readWorkflowFile } from "../workflow/load.ts";
import { sourceAt } from "./commits.ts";

/** Like `dispatch`, but throws at once for a wrong workflow or input. A repo's only workflow need not be named. */
export async function checkedDispatch(
  ci: Ci,
  options: Omit<DispatchRequest, "workflow"> & { workflow?: string },
): Promise<Run> {
  const source = sourceAt(ci.trunk, dispatchTarget(ci.trunk, options.ref).sha);
  const workflow = await findWorkflow(source, options.workflow);
  dispatchInputs(await readWorkflowFile(source, workflow), options.inputs ?? {});
  return dispatch(ci, { ...options, workflow });
}
