import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build, type Plugin } from "esbuild";
import { COMMON } from "./bundle.ts";

/** Their SDKs are large, so a precompiled program leaves them out, and imports these bundles when it needs one. */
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
 * Starting is most of a small push or a short local run, and loading modules and compiling them is most of that. So such
 * a program is also built as one function, with V8's bytecode for all of it beside it. `<outdir>/<name>.cjs` runs it.
 */
export async function precompile(name: string, entry: string, outdir: string): Promise<void> {
  const outfile = join(outdir, `${name}.compiled.js`);
  await build({
    ...COMMON,
    entryPoints: [entry],
    outfile,
    format: "cjs",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "__url" },
    banner: { js: "(function (require, __import, __url) {" },
    footer: { js: "})" },
    plugins: [...COMMON.plugins, importBackends],
  });
  const start = { entryPoints: ["scripts/start-precompiled.ts"], outfile: join(outdir, `${name}.cjs`) };
  await build({ ...COMMON, ...start, format: "cjs" });

  setFlagsFromString("--no-lazy");
  const script = new Script(await readFile(outfile, "utf8"));
  // V8 accepts bytecode only under the flags that it was saved with.
  setFlagsFromString("--lazy");
  await writeFile(join(outdir, `${name}.${process.version}-${process.arch}.bytecode`), script.createCachedData());
}
