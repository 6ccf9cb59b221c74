import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Metafile } from "esbuild";
import { packageRoot } from "../lib/installation.ts";

const HEADING = "The files in this folder hold code from the packages below, each under its own licence.";
const RULE = `\n\n${"=".repeat(80)}\n`;

const LEGAL_FILE = /^(licen[cs]e|copying|notice|third.?party)/i;

interface Manifest {
  name: string;
  version: string;
  license?: string;
  /** The older spelling. */
  licenses?: { type: string }[];
  author?: string | { name: string };
}

/** Writes `<outdir>/THIRD-PARTY-NOTICES`, with the licence of every package that has code in a build's output. */
export async function writeNotices(metafile: Metafile, outdir: string): Promise<void> {
  const packagesByText = new Map<string, Set<string>>();
  const notices = await Promise.all(bundledPackages(metafile).map((folder) => noticeOf(join(packageRoot(), folder))));
  for (const { title, text } of notices.sort((one, other) => one.title.localeCompare(other.title, "en"))) {
    packagesByText.set(text, (packagesByText.get(text) ?? new Set<string>()).add(title));
  }
  const sections = [...packagesByText].map(([text, titles]) => `${[...titles].join("\n")}\n\n${text}`);
  await writeFile(join(outdir, "THIRD-PARTY-NOTICES"), `${[HEADING, ...sections].join(RULE)}\n`);
}

/** The folders of the packages that have code in the output. One that tree shaking removed entirely is left out. */
function bundledPackages({ outputs }: Metafile): string[] {
  const folders = Object.values(outputs)
    .flatMap(({ inputs }) => Object.entries(inputs))
    .filter(([, { bytesInOutput }]) => bytesInOutput > 0)
    .flatMap(([path]) => /^(?!\(disabled\)).*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
  return [...new Set(folders)];
}

async function noticeOf(folder: string): Promise<{ title: string; text: string }> {
  const read = (file: string): Promise<string> => readFile(join(folder, file), "utf8");
  const manifest: Manifest = JSON.parse(await read("package.json"));
  const { name, version, licenses, license = licenses?.[0]?.type, author } = manifest;
  const entries = await readdir(folder, { withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile()).map((entry) => entry.name);
  const texts = await Promise.all(files.filter((file) => LEGAL_FILE.test(file)).map(read));
  const readme = texts.length === 0 ? files.find((file) => /^readme/i.test(file)) : undefined;
  const text = texts.join("\n\n") || (readme && licenceSection(await read(readme)));
  if (!text && !license) throw new Error(`${name} states no licence, so it may not be bundled.`);
  const holder = typeof author === "object" ? author.name : author;
  return {
    title: `${name} ${version}${license ? ` (${license})` : ""}`,
    text: text?.replaceAll("\r\n", "\n").trim() || unwritten(holder),
  };
}

/** Some packages have their licence only at the end of their README. */
function licenceSection(readme: string): string | undefined {
  const section = readme.split(/^#* *licen[cs]e\b.*$/im).at(-1) ?? "";
  return section !== readme && /copyright/i.test(section) ? section : undefined;
}

function unwritten(holder: string | undefined): string {
  return `${holder ? `By ${holder}. ` : ""}Published with no licence file; the licence named above applies.`;
}
