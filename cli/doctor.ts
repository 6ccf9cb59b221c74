import type { Command } from "commander";
import { type JsonFlag, withJson } from "./options.ts";
import { align, print } from "./print.ts";

export function addDoctorCommand(program: Command): void {
  withJson(program.command("doctor").description("check this machine's set-up, and say how to fix it")).action(doctor);
}

async function doctor(flags: JsonFlag): Promise<void> {
  const checks = await (await import("./doctor-checks.ts")).diagnoseMachine();
  const ok = checks.every(({ status }) => status !== "failed");
  print({ object: "doctor", ok, checks }, flags, () =>
    align(
      checks.flatMap(({ name, status, detail, fix }) => [
        [status, name, detail],
        ...(fix ? [["", "", `Fix: ${fix}`]] : []),
      ]),
    ),
  );
  if (!ok) process.exitCode = 1;
}
