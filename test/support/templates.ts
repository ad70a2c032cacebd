import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** Every template in a cloud assembly, nested ones too, by file name. */
export function templatesOf(assembly) {
  const files = readdirSync(assembly).filter((name) => name.endsWith(".template.json"));
  return Object.fromEntries(files.map((name) => [name, JSON.parse(readFileSync(join(assembly, name), "utf8"))]));
}

export function resourcesOf(assembly, type) {
  return Object.values(templatesOf(assembly))
    .flatMap(({ Resources = {} }) => Object.values(Resources))
    .filter(({ Type }) => Type === `AWS::${type}`);
}

/** The source of a file that defines one command. */
export const commandFile = (name, more = "") =>
  `import { defineCommand } from "onceward";\nexport default defineCommand({ name: "${name}", allow: "signed-in", handle() {}, ${more} });\n`;
