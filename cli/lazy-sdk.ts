// Commands load this file when they run, and so leave out the SDK's classes for files and folders.
export { Trunks } from "../lib/sdk/index.ts";
