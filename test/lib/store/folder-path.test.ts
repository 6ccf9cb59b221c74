import { posix, win32 } from "node:path";
import { expect, test } from "vitest";
import { locationPath, pathInUrl, systemFolder } from "../../../lib/store/folder-path.ts";

test.each([
  ["/C:/code/store", "C:\\code\\store"],
  ["C:/code/", "C:\\code"],
  ["d:\\my code", "d:\\my code"],
  ["localhost/C:/code", "C:\\code"],
  ["/C:", "C:\\"],
  ["//nas/share/code", "\\\\nas\\share\\code"],
  ["///nas/share/code", "\\\\nas\\share\\code"],
  ["\\\\nas\\share\\code", "\\\\nas\\share\\code"],
  ["nas/share", "\\\\nas\\share\\"],
])("on Windows, file://%s is the folder %s, and stays so when it is saved", (text, folder) => {
  const path = pathInUrl(text, true, win32) ?? "";
  expect(systemFolder(path, win32)).toBe(folder);
  expect(locationPath(folder, win32)).toBe(path);
  expect(pathInUrl(`/${path}`, false, win32)).toBe(path);
});

test("a forgotten third slash names a server only in a file:// URL on Windows", () => {
  expect(pathInUrl("srv/code", false, win32)).toBeUndefined();
  expect(pathInUrl("srv/code", true, posix)).toBeUndefined();
});

test.each([
  ["/C:/code", "/C:/code"],
  ["//srv/code/", "/srv/code"],
  ["/", "/"],
])("elsewhere, file://%s is the folder %s", (text, folder) => {
  expect(systemFolder(pathInUrl(text, true, posix) ?? "missing", posix)).toBe(folder);
});
