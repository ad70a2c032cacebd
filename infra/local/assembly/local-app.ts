import { RUNNER_VARIABLE } from "../../build/build-sync.ts";
import { localVariables } from "../variables.ts";
import { synthesize } from "./synthesize.ts";
import { readTopology, type Topology } from "./topology.ts";

/** Under a debugger, every timeout is this long. */
export const HELD_SECONDS = 3600;

/** How the project's CDK app is run on this machine. */
export interface LocalApp {
  readonly project: string;
  readonly stage?: string | undefined;
  readonly inspect?: boolean | undefined;
  readonly signal: AbortSignal;
  readonly notify: (line: string) => void;
}

/** Synthesizes the app into `outdir` with today's `.env`, and reads what there is to run. */
export async function loadApp(
  { project, stage, inspect, signal, notify }: LocalApp,
  outdir: string,
): Promise<Topology> {
  const variables = localVariables(project, notify);
  await synthesize(project, outdir, signal, { ...variables, [RUNNER_VARIABLE]: inspect ? "inspect" : "local" });
  const topology = readTopology(outdir, { stage, variables, timeoutSeconds: inspect ? HELD_SECONDS : undefined });
  for (const notice of [...topology.build.warnings, ...topology.notices]) notify(notice);
  return topology;
}
