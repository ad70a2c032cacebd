import { builtinModules } from "node:module";
import { basename, dirname, parse } from "node:path";
import type { Plugin } from "esbuild";

// Plugins that keep out of a bundle what its function would load and never use.

export const literally = (text: string): string => text.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");

const ENVIRONMENT_CREDENTIALS = `
  export const defaultProvider = () => async () => ({
    accessKeyId: process.env.AWS_ACCESS_KEY_ID,
    secretAccessKey: process.env.AWS_SECRET_ACCESS_KEY,
    sessionToken: process.env.AWS_SESSION_TOKEN,
  });`;

/** Lambda puts credentials in the environment, so the runtime's clients need none of the SDK's other providers. */
function lambdaCredentials(): Plugin {
  return {
    name: "lambda-credentials",
    setup(build) {
      build.onResolve({ filter: /^@aws-sdk\/credential-provider-node$/ }, ({ path, importer }) =>
        /client-(dynamodb|sqs|sns|secrets-manager|eventbridge)[/\\]/.test(importer)
          ? { path, namespace: "credentials" }
          : undefined,
      );
      build.onLoad({ filter: /./, namespace: "credentials" }, () => ({ contents: ENVIRONMENT_CREDENTIALS }));
    },
  };
}

/**
 * Importing a built-in as an ES module evaluates all of its exports, which for `node:http` loads a WebSocket client.
 * This hands each over as `require` would, and only when it is still used after tree shaking.
 */
export function lazyBuiltins(): Plugin {
  const filter = new RegExp(`^(node:)?(${builtinModules.filter((name) => !/^(_|node:)/.test(name)).join("|")})$`);
  const loading = (name: string): string => `process.getBuiltinModule(${JSON.stringify(name)})`;
  return {
    name: "lazy-builtins",
    setup(build) {
      build.onResolve({ filter }, ({ path, kind }) => {
        const namespace = kind === "dynamic-import" ? "whole-builtin" : "builtin";
        return kind === "require-call" ? undefined : { path: path.replace("node:", ""), namespace, sideEffects: false };
      });
      build.onLoad({ filter: /./, namespace: "whole-builtin" }, ({ path }) => ({
        contents: `module.exports = ${loading(path)};`,
      }));
      build.onLoad({ filter: /./, namespace: "builtin" }, ({ path }) => {
        const load = loading(path);
        const names = Object.keys(process.getBuiltinModule(path) ?? {}).filter(
          (name) => /^[\w$]+$/.test(name) && name !== "default",
        );
        const members = names.map(
          (name) => `const _${name} = /* @__PURE__ */ member("${name}"); export { _${name} as ${name} };`,
        );
        return {
          contents: [
            `const member = (name) => ${load}[name];`,
            `export default /* @__PURE__ */ ${load};`,
            ...members,
          ].join("\n"),
        };
      });
    },
  };
}

/**
 * The SDK imports its event-stream code on demand. In a one-file bundle that makes esbuild wrap, and evaluate, all that
 * the code shares with the rest of the SDK. The services that the runtime calls have no event streams.
 */
function withoutEventStreams(): Plugin {
  return {
    name: "without-event-streams",
    setup(build) {
      build.onResolve({ filter: /^@smithy\/core\/event-streams$/ }, ({ kind }) =>
        kind === "dynamic-import" ? { external: true } : undefined,
      );
    },
  };
}

/** The runtime's clients bring their own transport and discover no endpoints, so the SDK's code for those is never used. */
function withoutDefaultTransport(): Plugin {
  const STAND_INS: Readonly<Record<string, string>> = {
    "@smithy/node-http-handler": "export const NodeHttpHandler = { create: (handler) => handler };",
    "@aws-sdk/endpoint-cache": "export class EndpointCache {}",
  };
  return {
    name: "without-default-transport",
    setup(build) {
      build.onResolve(
        { filter: /^@(smithy\/node-http-handler|aws-sdk\/endpoint-cache)$/ },
        ({ path, importer, resolveDir }) =>
          /[/\\](client-(dynamodb|sqs|sns)|middleware-endpoint-discovery)[/\\]/.test(importer)
            ? { path, namespace: "stand-in", pluginData: resolveDir }
            : undefined,
      );
      build.onLoad({ filter: /./, namespace: "stand-in" }, ({ path, pluginData }) => ({
        contents: `export * from ${JSON.stringify(path)}; ${STAND_INS[path]}`,
        resolveDir: pluginData,
      }));
    },
  };
}

/** For a function whose only SDK clients are the runtime's. */
export function trimmedSdk(): Plugin[] {
  return [withoutEventStreams(), lambdaCredentials(), withoutDefaultTransport()];
}

export const SENT_COMMAND = "onceward:sent-command";

/** The imports in `sends` are followed only at synthesis. Leaving them out keeps the receiver's code out of the sender. */
export function withoutSentCommands(definitionFiles: ReadonlySet<string>): Plugin {
  // Every match is a round trip from esbuild to this process, so only imports that end in such a file's name may match.
  const names = [...definitionFiles].flatMap((file) => [parse(file).name, basename(dirname(file))]);
  const filter = new RegExp(`(^|[/#])(${[...new Set(names)].map(literally).join("|")})(\\.m?[jt]s)?$`);
  return {
    name: "without-sent-commands",
    setup(build) {
      build.onResolve({ filter }, async ({ kind, path, resolveDir, importer }) => {
        if (kind !== "dynamic-import") return undefined;
        const target = await build.resolve(path, { kind: "import-statement", resolveDir, importer });
        return definitionFiles.has(target.path) ? { path: SENT_COMMAND, external: true } : undefined;
      });
    },
  };
}
