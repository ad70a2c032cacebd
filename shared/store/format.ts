import { FromTheFuture } from "../definitions/versions.ts";
import { uniqueToken } from "../values/ids.ts";

/** The version of every stored record and message. docs/formats.md describes it. */
export const FORMAT = 1;

export function checkFormat(what: string, format: unknown): void {
  if (format !== undefined && format !== FORMAT) throw new FromTheFuture(`${what}'s format`, format, FORMAT);
}

export function newRevision(): string {
  return `.${uniqueToken()}`;
}
