// Built as `dist/<name>.cjs`, this runs the precompiled program of that name. On another Node than the one that built it,
// V8 compiles the source instead.
import { existsSync, readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { Script } from "node:vm";

const filename = __filename.replace(/cjs$/, "compiled.js");
const bytecode = __filename.replace(/cjs$/, `${process.version}-${process.arch}.bytecode`);
const cachedData = existsSync(bytecode) ? readFileSync(bytecode) : undefined;
const program = new Script(readFileSync(filename, "utf8"), { filename, cachedData }).runInThisContext();
program(require, (path: string) => import(path), pathToFileURL(filename).href);
