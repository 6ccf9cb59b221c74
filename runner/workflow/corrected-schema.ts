import type { MappingDefinition } from "@actions/workflow-parser/templates/schema/mapping-definition";
import type { OneOfDefinition } from "@actions/workflow-parser/templates/schema/one-of-definition";
import { PropertyDefinition } from "@actions/workflow-parser/templates/schema/property-definition";
import { StringDefinition } from "@actions/workflow-parser/templates/schema/string-definition";
import type { TemplateSchema } from "@actions/workflow-parser/templates/schema/template-schema";
import { StringToken } from "@actions/workflow-parser/templates/tokens/index";
import { getWorkflowSchema } from "@actions/workflow-parser/workflows/workflow-schema";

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
  corrected ??= correct(getWorkflowSchema());
  return corrected;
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
