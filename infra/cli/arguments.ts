import { InvalidArgumentError } from "commander";
import { DAY, HOUR, MINUTE, parseTime, SECOND } from "../../shared/internal/values.ts";

const UNITS: Readonly<Record<string, number>> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY };

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

/** An RFC 3339 time, or a span like `15m` that reaches back (-1) or ahead (1) from now. */
export function time(direction: 1 | -1): (text: string) => number {
  return (text) => {
    const [, amount, unit = ""] = /^(\d{1,5})([smhd])$/.exec(text) ?? [];
    const parsed = amount ? Date.now() + direction * Number(amount) * (UNITS[unit] ?? 0) : parseTime(text);
    if (parsed !== undefined) return parsed;
    throw new InvalidArgumentError(
      "It must be a span like 30s, 15m, 2h or 7d, or a time with a zone like 2030-01-31T09:00:00Z.",
    );
  };
}

export function list(text: string): string[] {
  return text
    .split(",")
    .map((member) => member.trim())
    .filter((member) => member !== "");
}

export function httpUrl(text: string): string {
  if (URL.canParse(text) && /^https?:\/\//.test(text)) return text.replace(/\/+$/, "");
  throw new InvalidArgumentError("It must be a URL like http://127.0.0.1:3000.");
}

/** An unset shell variable must not widen a command to everyone. */
export function notEmpty(text: string): string {
  if (text !== "") return text;
  throw new InvalidArgumentError("It must not be empty.");
}
