import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../user-error.ts";

export interface ProjectPackage {
  name?: string;
  version?: string;
  scripts?: Record<string, string>;
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  allowScripts?: Record<string, boolean>;
}

export function readProjectPackage(directory: string): ProjectPackage | undefined {
  const file = join(directory, "package.json");
  try {
    return existsSync(file) ? JSON.parse(readFileSync(file, "utf8").replace(/^\ufeff/, "")) : undefined;
  } catch (error) {
    throw new UserError(`${file} is not valid JSON: ${(error as Error).message}`);
  }
}
