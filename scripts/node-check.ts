import type { Plugin } from "esbuild";
import manifest from "../package.json" with { type: "json" };

const OLDEST_NODE = manifest.engines.node.replace(">=", "");

/**
 * Code that runs before anything else is loaded, in syntax that every Node can parse. An older major version is refused.
 * Most commands work on an earlier minor version, so there the message is printed only after a failure, unless the
 * check is `strict`.
 */
export function nodeCheck(prefix: string, { strict = false }: { strict?: boolean } = {}): string {
  const [major, minor] = OLDEST_NODE.split(".");
  const needed = JSON.stringify(`${prefix}Node ${OLDEST_NODE} or later is needed, but this is Node `);
  return `(function () {
  var version = process.versions.node.split(".").map(Number);
  if (version[0] > ${major} || (version[0] === ${major} && version[1] >= ${minor})) return;
  process.on("exit", function (status) {
    if (status) console.error(${needed} + process.versions.node + " (" + process.execPath + ").");
  });
  if (${strict} || version[0] < ${major}) process.exit(1);
})();`;
}

const CHECKED = "node-checked:";

/** An entry point that checks the version of Node, and only then loads an Action's source file. */
export function withNodeCheck(source: string): string {
  return CHECKED + source;
}

/** The import is dynamic because an old Node fails on a static import of a built-in that it lacks before any code runs. */
export const checkedEntries: Plugin = {
  name: "checked-entries",
  setup({ onResolve, onLoad, initialOptions }) {
    onResolve({ filter: new RegExp(`^${CHECKED}`) }, ({ path }) => ({
      path: path.slice(CHECKED.length),
      namespace: "node-checked",
    }));
    onLoad({ filter: /./, namespace: "node-checked" }, ({ path }) => ({
      contents: `${nodeCheck("::error::", { strict: true })}\nawait import(${JSON.stringify(`./${path}`)});`,
      resolveDir: initialOptions.absWorkingDir,
    }));
  },
};
