import { readFileSync } from "node:fs";
import { UserError } from "./user-error.ts";

/** A file that a person may have saved: UTF-8, with or without a mark, or the UTF-16 that PowerShell writes. */
export function readText(file: string): string {
  const bytes = readFileSync(file);
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return text.replace(/\r\n?/g, "\n");
  } catch {
    // Refused below.
  }
  throw new UserError(`${file} is not in UTF-8; save it so`);
}
