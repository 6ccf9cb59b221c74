import { getWorkflowSchema } from "@actions/workflow-parser/workflows/workflow-schema";
import { expect, test } from "vitest";
import { librarySchema } from "../../../runner/workflow/corrected-schema.ts";

test("the schema that is built without validation is the library's own", () => {
  expect(librarySchema()).toStrictEqual(getWorkflowSchema());
});
