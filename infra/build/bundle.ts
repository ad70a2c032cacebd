import { join, resolve } from "node:path";
import type { BuildOptions, BuildResult, Plugin } from "esbuild";
import { entriesOf } from "./entries.ts";
import { runEsbuild } from "./esbuild-run.ts";
import type { Manifest } from "./manifest.ts";
import {
  lambdaCredentials,
  lazyBuiltins,
  mayNeedEventStreams,
  withoutEventStreams,
  withoutSentCommands,
  withoutUnusedServices,
} from "./trimming.ts";

export const BUNDLE_FILE = "index.mjs";

/** How a Lambda bundle is built. Each is one file, shaken on its own: shared chunks would hold what any function uses. */
export function lambdaOptions(plugins: readonly Plugin[] = [withoutEventStreams()]): BuildOptions {
  return {
    minify: true,
    legalComments: "eof",
    outExtension: { ".js": ".mjs" },
    plugins: [...plugins, lambdaCredentials(), lazyBuiltins()],
  };
}

/** The project's own files that went into each function's bundle, by the function's name. */
export type Sources = Record<string, string[]>;

/** Builds `<outdir>/<name>/index.mjs` for every function, or for `only` some, in one esbuild run. */
export async function bundle(manifest: Manifest, outdir: string, only?: ReadonlySet<string>): Promise<Sources> {
  const { directory, definitions } = manifest;
  const entries = entriesOf(manifest);
  const names = [...entries.keys()].filter((name) => only?.has(name) ?? true);
  if (names.length === 0) return {};
  const generated: Plugin = {
    name: "entries",
    setup(build) {
      build.onResolve({ filter: /^entry:/ }, ({ path }) => ({ path: path.slice("entry:".length), namespace: "entry" }));
      build.onLoad({ filter: /./, namespace: "entry" }, ({ path }) => ({
        contents: entries.get(path),
        resolveDir: directory,
      }));
    },
  };
  const definitionFiles = new Set(definitions.map(({ file }) => join(directory, file)));
  const build = (wanted: readonly string[], ...more: Plugin[]): Promise<BuildResult> =>
    runEsbuild({
      ...lambdaOptions([generated, withoutSentCommands(definitionFiles), withoutUnusedServices(directory), ...more]),
      entryPoints: Object.fromEntries(wanted.map((name) => [`${name}/index`, `entry:${name}`])),
      outdir,
      metafile: true,
    });
  const { metafile } = await build(names, withoutEventStreams());
  const streaming = Object.values(metafile?.outputs ?? {})
    .filter(({ inputs }) => Object.keys(inputs).some(mayNeedEventStreams))
    .map(({ entryPoint = "" }) => entryPoint.slice("entry:".length));
  if (streaming.length > 0) await build(streaming);
  const sourcesOf = (name: string): string[] => {
    const reached = new Set([`entry:${name}`]);
    for (const input of reached) {
      for (const { path, external } of metafile?.inputs[input]?.imports ?? [])
        if (!external && !path.includes("node_modules/")) reached.add(path);
    }
    return [...reached].filter((input) => !/^\w{2,}:/.test(input)).map((input) => resolve(input));
  };
  return Object.fromEntries(names.map((name) => [name, sourcesOf(name)]));
}
