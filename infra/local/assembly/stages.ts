import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../user-error.ts";

type Artifacts = Record<string, { type: string; properties: { directoryName: string; displayName: string } }>;

/** Each assembly that has an Onceward construct, by its stage's path. The app's own has the empty name. */
function stagesIn(assembly: string, name = ""): [string, string][] {
  const { artifacts = {} }: { artifacts?: Artifacts } = JSON.parse(
    readFileSync(join(assembly, "manifest.json"), "utf8"),
  );
  const inner = Object.values(artifacts)
    .filter(({ type }) => type === "cdk:cloud-assembly")
    .flatMap(({ properties }) => stagesIn(join(assembly, properties.directoryName), properties.displayName));
  return readdirSync(assembly).some((file) => /^onceward\..*\.json$/.test(file)) ? [[name, assembly], ...inner] : inner;
}

/** The assembly to run: the stage that is named, or else the app's own, or else its only stage. */
export function chooseStage(assembly: string, wanted: string | undefined): string {
  const stages = new Map(stagesIn(assembly));
  const names = [...stages.keys()].filter(Boolean);
  const chosen = stages.get(wanted ?? (stages.has("") || names.length !== 1 ? "" : (names[0] as string)));
  if (chosen || (wanted === undefined && names.length === 0)) return chosen ?? assembly;
  const choices = names.map((name) => `--stage ${name}`).join(", or ") || "leave out --stage";
  throw new UserError(
    `${wanted === undefined ? "the app has several stages" : `no stage named "${wanted}" has an Onceward construct`}; say ${choices}`,
  );
}
