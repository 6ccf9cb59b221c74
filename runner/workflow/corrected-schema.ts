import type { MappingDefinition } from "@actions/workflow-parser/templates/schema/mapping-definition";
import type { OneOfDefinition } from "@actions/workflow-parser/templates/schema/one-of-definition";
import { PropertyDefinition } from "@actions/workflow-parser/templates/schema/property-definition";
import { StringDefinition } from "@actions/workflow-parser/templates/schema/string-definition";
import { TemplateSchema } from "@actions/workflow-parser/templates/schema/template-schema";
import {
  BooleanToken,
  MappingToken,
  SequenceToken,
  StringToken,
  type TemplateToken,
} from "@actions/workflow-parser/templates/tokens/index";
// The package does not export this file.
import source from "../../node_modules/@actions/workflow-parser/dist/workflow-v1.0.min.json" with { type: "json" };

/** The library gets the name of the first wrong, and lacks the others. */
const MISSING_EVENTS = ["repository_dispatch", "member", "dynamic", "interactive_component"];

/** Keys for which GitHub's servers take more than the library's schema does: the map, the key, and its true type. */
const WIDER_TYPES = [
  ["container-mapping", "image", "string"],
  ["service-container-mapping", "image", "string"],
  ["permissions-mapping", "id-token", "permission-level-any"],
  ["permissions-mapping", "models", "permission-level-any"],
  ["permissions-mapping", "vulnerability-alerts", "permission-level-any"],
] as const;

let corrected: TemplateSchema | undefined;

/** The workflow schema of `@actions/workflow-parser`, corrected where it refuses what GitHub accepts. */
export function correctedWorkflowSchema(): TemplateSchema {
  corrected ??= correct(librarySchema());
  return corrected;
}

/** What the library's `getWorkflowSchema` returns. That also validates the schema, which is a tenth of a local run. */
export function librarySchema(): TemplateSchema {
  return new TemplateSchema(tokenOf(source) as MappingToken);
}

function tokenOf(value: unknown): TemplateToken {
  if (typeof value === "string") return new StringToken(undefined, undefined, value, undefined);
  if (typeof value === "boolean") return new BooleanToken(undefined, undefined, value, undefined);
  if (Array.isArray(value)) {
    const sequence = new SequenceToken(undefined, undefined, undefined);
    for (const item of value) sequence.add(tokenOf(item));
    return sequence;
  }
  const mapping = new MappingToken(undefined, undefined, undefined);
  for (const [key, item] of Object.entries(value as object)) mapping.add(tokenOf(key) as StringToken, tokenOf(item));
  return mapping;
}

function correct(schema: TemplateSchema): TemplateSchema {
  for (const event of MISSING_EVENTS) {
    const definition = new StringDefinition(`${event}-event`);
    definition.constant = event;
    schema.definitions[definition.key] = definition;
    for (const list of ["on-strict", "on-string-strict"]) {
      (schema.getDefinition(list) as OneOfDefinition).oneOf.push(definition.key);
    }
  }
  for (const [map, key, type] of WIDER_TYPES) {
    const definition = new PropertyDefinition(new StringToken(undefined, undefined, type, undefined));
    (schema.getDefinition(map) as MappingDefinition).properties[key] = definition;
  }
  return schema;
}
