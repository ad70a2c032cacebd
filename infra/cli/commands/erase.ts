import { createInterface } from "node:readline";
import type { Subject, Tally } from "../../operations/erasure.ts";
import { erase, outOfReach, survey } from "../../operations/erasure.ts";
import { printable } from "../../printable.ts";
import { UserError } from "../../user-error.ts";
import type { OutputOptions } from "../output.ts";
import { counted, print, progress } from "../output.ts";
import type { TargetOptions } from "../target.ts";
import { findTarget, operatorName } from "../target.ts";

interface Options extends TargetOptions, OutputOptions {
  readonly tenant?: string;
  readonly caller?: string;
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

const listed = (tally: Tally): string[] => Object.entries(tally).map(([kind, count]) => `  ${count} ${kind}`);

async function ask(question: string): Promise<string | undefined> {
  process.stderr.write(printable(question));
  for await (const line of createInterface({ input: process.stdin })) return line.trim();
  return undefined;
}

export async function eraseData(options: Options): Promise<void> {
  const { caller, tenant } = options;
  const target = await findTarget(options);
  const { runtime, client } = target;
  if (tenant !== undefined && !runtime.settings.multiTenant) throw new UserError("this service has no tenants");
  const subject = { caller, tenant } as Subject;
  const estate = { runtime, client, entities: await target.entities() };
  const name = caller ?? tenant;
  const unreachable = outOfReach(estate, subject);
  const limits = ["It cannot reach:", ...unreachable.map((line) => `  ${line}`)];
  const report = progress();
  let rows = 0;
  const onRow = (): void => report(`Read ${++rows} rows...`);

  if (options.dryRun || !options.yes) {
    const found = await survey(estate, subject, onRow);
    const what =
      caller === undefined
        ? `all of the tenant "${name}"`
        : `the inputs and results of the caller "${name}", and cancels their waiting work,`;
    const lines = [
      `This erases ${what} from ${target.label}:`,
      ...(listed(found).length > 0 ? listed(found) : ["  nothing"]),
      ...limits,
    ];
    if (options.dryRun) return print(options, { found, unreachable }, () => lines);
    if (listed(found).length === 0) throw new UserError(`nothing is held for "${name}" in ${target.label}`);
    console.error(lines.map(printable).join("\n"));
    if ((await ask(`It cannot be undone. Type "${name}" to go on: `)) !== name)
      throw new UserError("nothing was erased");
  }
  const { erased, left, isComplete, unended } = await erase(estate, subject, operatorName(), onRow);
  print(options, { erased, left, isComplete, unended, unreachable }, () => [
    ...(listed(erased).length > 0 ? ["Erased:", ...listed(erased)] : ["There was nothing to erase."]),
    ...(options.yes ? limits : []),
    ...(left > 0
      ? [
          `${counted(left, "command")} had not ended, and cannot just be cancelled: sent by the service on their behalf, begun, or in another tenant's order. Run this again once all have ended. If "onceward status" shows one as failed, replay or discard it.`,
          ...unended.slice(0, 20).map((id) => `  ${id}`),
        ]
      : []),
    ...(isComplete || left > 0 ? [] : ["More was still being written. Stop what is writing it, and run this again."]),
  ]);
  if (!isComplete) process.exitCode = 1;
}
