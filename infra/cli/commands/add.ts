import { existsSync } from "node:fs";
import { join } from "node:path";
import { OptionChecks } from "../../../shared/internal/definitions.ts";
import { discover } from "../../build/discover.ts";
import { UserError } from "../../user-error.ts";
import { writeTemplate } from "../scaffold.ts";

export async function add(
  project: string,
  kind: string,
  name: string,
  options: { module: string; deferred?: boolean; trigger?: string },
): Promise<void> {
  const { module, deferred, trigger } = options;
  try {
    OptionChecks.of(kind, { name }, [])
      .that(/^[a-z][a-z0-9-]*$/.test(module), "--module must be one folder name, in kebab-case")
      .that(!deferred || kind === "command", "only a command can be --deferred")
      .that(!trigger || kind === "command", "only a command can have a --trigger");
  } catch (error) {
    throw new UserError((error as Error).message);
  }
  if (!existsSync(join(project, "functions")))
    throw new UserError('there is no functions/ here; run this in your project, or start one with "onceward init"');
  // A project that does not load just now can still be added to.
  const taken = (await discover(join(project, "functions")).catch(() => undefined))?.definitions.find(
    (each) => each.name === name,
  );
  if (taken) throw new UserError(`"${name}" is already defined in functions/${taken.file}`);
  const files = {
    [`add/${trigger ?? kind}.ts`]: `functions/${module}/${name}.ts`,
    [`add/${trigger ?? kind}.test.ts`]: `test/${name}.test.ts`,
  };
  const existing = Object.values(files).find((file) => existsSync(join(project, file)));
  if (existing) throw new UserError(`${existing} already exists, so nothing was written`);

  const replacements = {
    "the-name-trigger": `${name.slice(0, 36).replace(/-$/, "")}-trigger`,
    "the-name": name,
    "the-module": module,
    'mode: "sync"': `mode: "${deferred ? "deferred" : "sync"}"`,
  };
  for (const [template, file] of Object.entries(files))
    if (writeTemplate(template, join(project, file), replacements)) console.log(`created ${file}`);
}
