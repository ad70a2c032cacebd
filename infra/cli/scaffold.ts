import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { ownFile } from "../build/own-files.ts";

export function templatePath(name: string): string {
  return ownFile(`infra/cli/templates/${name}`);
}

/** Writes a template with its placeholders replaced, unless the file exists. Returns whether it wrote. */
export function writeTemplate(template: string, file: string, replacements: Readonly<Record<string, string>>): boolean {
  const source = readFileSync(templatePath(template), "utf8");
  const text = source.replace(
    new RegExp(Object.keys(replacements).join("|"), "g"),
    (found) => replacements[found] ?? found,
  );
  mkdirSync(dirname(file), { recursive: true });
  try {
    writeFileSync(file, text, { flag: "wx" });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}
