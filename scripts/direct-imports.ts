import { readFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import type { Plugin } from "esbuild";

const FROM_INDEX = /^(import|export) \{([^}]*)\} from "(\.[^"]*\/(?:trunk|sdk)\/index\.ts)";/gm;

/**
 * Replaces each import from the index of lib/trunk or lib/sdk by imports from the files that define the names.
 * Otherwise whatever needs one name would load the whole layer, and every push and command would start more slowly.
 */
export const directImports: Plugin = {
  name: "direct-imports",
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const source = await readFile(path, "utf8");
      let contents = source;
      for (const [statement, keyword, names = "", index = ""] of source.matchAll(FROM_INDEX)) {
        const files = await definingFiles(resolve(dirname(path), index));
        const direct = valuesIn(names).map((name) => {
          return `${keyword} { ${name} } from ${JSON.stringify(files.get(name.replace(/ as .*/, "")) ?? index)};`;
        });
        contents = contents.replace(statement, () => direct.join(""));
      }
      return contents === source ? undefined : { contents, loader: "ts" };
    });
  },
};

async function definingFiles(index: string): Promise<Map<string, string>> {
  const exports = [...(await readFile(index, "utf8")).matchAll(/^export \{([^}]*)\} from "([^"]+)";/gm)];
  return new Map(
    exports.flatMap(([, names = "", file = ""]) =>
      valuesIn(names).map((name) => [name, resolve(dirname(index), file)]),
    ),
  );
}

function valuesIn(names: string): string[] {
  return names.split(/\s*,\s*/).flatMap((name) => (name.trim() === "" || /^\s*type /.test(name) ? [] : name.trim()));
}
