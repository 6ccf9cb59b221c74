import { withNodeCheck } from "./node-check.ts";

const WITH_STORE = { share: "lib/store/backends/local/share-process.ts" };
const WITH_HELPER = { ...WITH_STORE, helper: "helper/main.ts", "step-launcher": "actions/step/launcher.ts" };

/** Each Action's `action.yml`, and the bundles that it needs in `dist/`. */
export const ACTIONS: Record<string, { metadata: string; entries: Record<string, string> }> = {
  checkout: {
    metadata: "action.yml",
    entries: {
      checkout: withNodeCheck("actions/checkout/main.ts"),
      "checkout-post": withNodeCheck("actions/checkout/post.ts"),
      ...WITH_HELPER,
    },
  },
  push: {
    metadata: "actions/push/action.yml",
    entries: { push: withNodeCheck("actions/push/main.ts"), ...WITH_HELPER },
  },
  mirror: {
    metadata: "actions/mirror/action.yml",
    entries: { mirror: withNodeCheck("actions/mirror/main.ts"), ...WITH_STORE },
  },
};
