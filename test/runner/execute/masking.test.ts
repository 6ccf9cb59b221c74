import { expect, test } from "vitest";
import { runJob } from "./harness.ts";

/** Each has QQ on both sides of what a shell would quote, so that any part that shows is noticed. */
const AWKWARD = [
  "$",
  '"',
  "'",
  "''",
  "\\",
  "`",
  " ",
  "!&;|<>()",
  "*?[]{},^",
  "=~#",
  "\t",
  "\u001b",
  "é",
  "'\u0001",
  "\n",
];

test("a secret is masked however a shell quotes it", async () => {
  const values = [...AWKWARD.map((text, index) => `QQ${index}${text}x${index}QQ`), "'QQedgesQQ'"];
  const secrets = Object.fromEntries(values.map((value, index) => [`S${index}`, value]));
  const names = Object.keys(secrets);
  const all = names.map((name) => `"$${name}"`).join(" ");
  const job = await runJob(
    `
    env: { ${names.map((name) => `${name}: '\${{ secrets.${name} }}'`).join(", ")} }
    steps:
      - shell: bash
        run: |
          for LC_ALL in C C.UTF-8; do export LC_ALL; export -p; set; printf '%q\\n' ${all}; done
          set -x
          : ${all}
          nested=$(printf '%q ' ${all})
      - shell: sh
        run: |
          export -p; set; set -x
          : ${all}
    `,
    { secrets },
  );
  expect(job.conclusion).toBe("success");
  expect(job.printed).toContain('declare -x S0="***"');
  expect(job.log.split("\n").filter((line) => line.includes("QQ"))).toEqual([]);
});

test("the fields of a JSON secret are masked, except for short ordinary ones", async () => {
  const inner = JSON.stringify({ deep: "inner-value" });
  const fields = {
    env: "prod",
    port: 5432,
    pin: 9021,
    list: [{ id: "long enough" }],
    pem: "line one\nline two",
    inner,
  };
  const job = await runJob("steps: [run: 'echo prod 5432 9021 long enough, line two, inner-value']", {
    secrets: { CONFIG: JSON.stringify(fields, null, 2), BROKEN: '{"a":' },
  });
  expect(job.printed).toEqual(["prod 5432 *** ***, ***, ***"]);
});
