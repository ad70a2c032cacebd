import { join } from "node:path";
import { subscriptionsOf } from "../../shared/internal/definitions.ts";
import { type Described, hasFunction, type Manifest, SYSTEM_FUNCTIONS } from "./manifest.ts";
import { ownModule } from "./own-files.ts";

/** The source of each function's entry, by the function's name. */
export function entriesOf({ directory, pipelineFile, definitions }: Manifest): Map<string, string> {
  const entry = (
    factory: string,
    imports: Record<string, string | undefined>,
    data: object,
    hasSecrets = false,
  ): string => {
    const present = Object.entries(imports).filter((pair): pair is [string, string] => pair[1] !== undefined);
    const parts = [
      ...present.map(([name]) => name),
      ...(hasSecrets ? ["secretsManager"] : []),
      ...Object.entries(data).map(([name, value]) => `${name}: ${JSON.stringify(value)}`),
    ];
    return [
      `import { ${factory} } from ${JSON.stringify(ownModule("shared/lambda/handlers"))};`,
      ...present.map(([name, file]) => `import ${name} from ${JSON.stringify(join(directory, file))};`),
      ...(hasSecrets
        ? [`import { secretsManager } from ${JSON.stringify(ownModule("shared/lambda/secrets-manager"))};`]
        : []),
      `export const handler = ${factory}({ ${parts.join(", ")} });`,
    ].join("\n");
  };
  const entryOf = ({ name, file, routed, queued, links, secrets }: Described): [string, string] => {
    const factory = routed && queued ? "routedAndQueued" : routed ? "routed" : "queued";
    return [name, entry(factory, { operation: file, pipeline: pipelineFile }, { links }, secrets.length > 0)];
  };
  const subscriptions = subscriptionsOf(definitions);
  const targets = Object.fromEntries(
    definitions.filter(({ queued }) => queued).map(({ name, target }) => [name, target]),
  );
  return new Map([
    ...definitions.filter(hasFunction).map(entryOf),
    [SYSTEM_FUNCTIONS.status, entry("status", { pipeline: pipelineFile }, {})],
    [SYSTEM_FUNCTIONS.relay, entry("relay", {}, { subscriptions })],
    [SYSTEM_FUNCTIONS.sweeper, entry("sweep", {}, { subscriptions })],
    [SYSTEM_FUNCTIONS.deadLetters, entry("deadLetters", {}, { targets })],
  ]);
}
