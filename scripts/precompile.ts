import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build, type Plugin } from "esbuild";
import { COMMON } from "./bundle.ts";

/** Their SDKs are large, so the precompiled helper leaves them out, and imports these bundles when it needs one. */
export const BACKEND_ENTRIES = Object.fromEntries(
  ["azure", "gcs", "postgres", "sftp"].map((name) => [`backends/${name}`, `lib/store/backends/${name}/${name}.ts`]),
);

const importBackends: Plugin = {
  name: "import-backends",
  setup({ onLoad }) {
    for (const [entry, source] of Object.entries(BACKEND_ENTRIES)) {
      // The entry `backends/gcs` exports `openGcsBackend`, and so on.
      const name = `open${entry.replace(/^backends\/(.)/, (_, initial: string) => initial.toUpperCase())}Backend`;
      onLoad({ filter: new RegExp(`${source.replaceAll("/", ".")}$`) }, () => ({
        contents: `export const ${name} = async (...args) => (await __import("./${entry}.js")).${name}(...args);`,
      }));
    }
  },
};

/**
 * Starting is most of a small push, and loading modules and compiling them is most of that. So the helper is also built
 * as one function, with V8's bytecode for all of it beside it. `helper/start.ts` runs it.
 */
export async function precompileHelper(outdir: string): Promise<void> {
  const outfile = join(outdir, "helper.compiled.js");
  await build({
    ...COMMON,
    entryPoints: ["helper/main.ts"],
    outfile,
    format: "cjs",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "__url" },
    banner: { js: "(function (require, __import, __url) {" },
    footer: { js: "})" },
    plugins: [...COMMON.plugins, importBackends],
  });
  await build({ ...COMMON, entryPoints: ["helper/start.ts"], outfile: join(outdir, "helper.cjs"), format: "cjs" });

  setFlagsFromString("--no-lazy");
  const script = new Script(await readFile(outfile, "utf8"));
  // V8 accepts bytecode only under the flags that it was saved with.
  setFlagsFromString("--lazy");
  await writeFile(join(outdir, `helper.${process.version}-${process.arch}.bytecode`), script.createCachedData());
}
