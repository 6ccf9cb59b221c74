import * as v from "valibot";

export type { Annotation, Conclusion } from "./shapes.ts";

/** How a step, a job or a run ended. */
export const conclusionSchema = v.picklist(["success", "failure", "cancelled", "skipped", "timed_out"]);

export const ACTIVE = ["queued", "in_progress"];

/** What a list of runs can be filtered by. */
export const STATUSES = [...ACTIVE, "completed", ...conclusionSchema.options];

/** A step as it ran. Setting up, and the `pre` and `post` of actions, are steps too; those inside a composite are not. */
export const stepRecordSchema = v.object({
  /** From 1, in the order of starting. */
  number: v.number(),
  name: v.string(),
  status: v.picklist(["in_progress", "completed"]),
  /** After `continue-on-error`. */
  conclusion: v.nullable(conclusionSchema),
  started_at: v.string(),
  completed_at: v.nullable(v.string()),
});
export type StepRecord = v.InferOutput<typeof stepRecordSchema>;

export const annotationSchema = v.object({
  /** The number of the step that made it. */
  step: v.number(),
  level: v.picklist(["error", "warning", "notice"]),
  message: v.string(),
  title: v.optional(v.string()),
  file: v.optional(v.string()),
  line: v.optional(v.number()),
  end_line: v.optional(v.number()),
  column: v.optional(v.number()),
  end_column: v.optional(v.number()),
});
