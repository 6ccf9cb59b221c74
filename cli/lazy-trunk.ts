// What most commands need of lib/trunk. They load this file when they run, which is quicker than the whole index.
export { findWorkTree, selectStorage, selectTrunk, usingStorage, usingTrunk } from "../lib/trunk/index.ts";
