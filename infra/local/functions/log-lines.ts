import { printable } from "../../printable.ts";

/** A line of a function's output, parsed if it is one of the runtime's. */
export function parseLogLine(line: string): Record<string, unknown> | undefined {
  try {
    const parsed = line.startsWith('{"time":') ? JSON.parse(line) : undefined;
    return parsed?.message === undefined ? undefined : parsed;
  } catch {
    return undefined;
  }
}

/** A function's log line as a person would want it, or nothing if it is only noise. */
export function readableLine(name: string, line: string): string | undefined {
  const { message, outcome, code, via, caller, tenant, id, reason, data, Duration, Attempts, Swept, stack, ...rest } =
    parseLogLine(line) ?? { message: line };
  if (message === "swept" && !Swept) return undefined;
  const details =
    message === "handled"
      ? [
          [outcome, code].filter(Boolean).join(" ").padEnd(10),
          Duration !== undefined && `${Math.round(Number(Duration))} ms`,
          outcome !== "replayed" && Number(Attempts) > 1 && `${Attempts} attempts`,
          via,
          [caller, tenant].filter(Boolean).join("@"),
        ]
      : [message, code, Swept, data !== undefined && JSON.stringify(data)];
  const subject = String(rest.name ?? name).padEnd(16);
  return printable([new Date().toTimeString().slice(0, 8), subject, ...details, id, reason].filter(Boolean).join("  "));
}
