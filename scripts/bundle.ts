import { chmod, mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type BuildOptions, build, type Plugin } from "esbuild";
import { packageRoot } from "../lib/installation.ts";
import { directImports } from "./direct-imports.ts";
import { checkedEntries, nodeCheck } from "./node-check.ts";
import { writeNotices } from "./notices.ts";

/** Bundled CommonJS dependencies expect a `require`. */
const REQUIRE = [
  'import { createRequire as __createRequire } from "node:module";',
  "const require = __createRequire(import.meta.url);",
].join("");

/** Optional native add-ons. The code that imports one works without it. */
const NATIVE = ["@cocalc/fuse-native", "cpu-features", "pg-native", "*.node"];

/**
 * The S3 SDK describes all of its hundred operations in one file, with computed keys, which esbuild must assume to have
 * side effects. Spelled out, the operations that we never call are dropped, and every push has less to compile.
 */
const shakeS3Schemas: Plugin = {
  name: "shake-s3-schemas",
  setup({ onLoad }) {
    onLoad({ filter: /client-s3.dist-es.schemas.schemas_0\.js$/ }, async ({ path }) => {
      const source = await readFile(path, "utf8");
      const texts = new Map(
        [...source.matchAll(/^const (_\w+) = ("[^"]*");$/gm)].map(([, name, text]) => [name, text]),
      );
      return { contents: source.replace(/\[(_\w+)\](?=:)/g, (key, name) => texts.get(name) ?? key) };
    });
  },
};

/** For every bundle that runs on Node. */
export const COMMON = {
  absWorkingDir: packageRoot(),
  bundle: true,
  platform: "node",
  target: "node20.19",
  mainFields: ["module", "main"],
  minifyWhitespace: true,
  external: NATIVE,
  plugins: [shakeS3Schemas, checkedEntries, directImports],
  logLevel: "error",
} satisfies BuildOptions;

/** Bundles each entry to `<outdir>/<name>.js`. What is imported lazily, such as a provider's SDK, is a file of its own. */
export async function bundle(entryPoints: Record<string, string>, outdir: string): Promise<void> {
  const { metafile } = await build({
    ...COMMON,
    entryPoints,
    outdir,
    chunkNames: "chunks/[name]-[hash]",
    splitting: true,
    format: "esm",
    banner: { js: REQUIRE },
    define: { __filename: "import.meta.filename", __dirname: "import.meta.dirname" },
    metafile: true,
  });
  await writeNotices(metafile, outdir);
}

/** Writes the files that `trunks ui` sends to the browser. */
export async function bundleDashboard(outdir: string): Promise<void> {
  const source = "server/dashboard/browser";
  const { metafile } = await build({
    absWorkingDir: packageRoot(),
    entryPoints: ["index.html", "icon.svg", "main.tsx", "styles/main.css"].map((file) => `${source}/${file}`),
    outdir,
    entryNames: "[name]",
    loader: { ".html": "copy", ".svg": "copy" },
    bundle: true,
    minify: true,
    format: "esm",
    target: ["chrome120", "firefox120", "safari17.5"],
    metafile: true,
    logLevel: "error",
  });
  await writeNotices(metafile, outdir);
}

/** Writes `<outdir>/bin/<command>` for each command, with its one line of CommonJS, which starts sooner than a module. */
export async function writeCommands(outdir: string, commands: Record<string, string>): Promise<void> {
  const folder = join(outdir, "bin");
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, "package.json"), '{ "type": "commonjs" }\n');
  for (const [command, line] of Object.entries(commands)) {
    await writeFile(join(folder, command), `#!/usr/bin/env node\n${nodeCheck("trunks: ")}\n${line}\n`);
    await chmod(join(folder, command), 0o755);
  }
}
