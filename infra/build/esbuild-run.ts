import { type BuildFailure, type BuildOptions, type BuildResult, build } from "esbuild";
import { UserError } from "../user-error.ts";

/** What every build shares. Preferring `module` lets the AWS SDK be tree-shaken. */
const BASE_OPTIONS = {
  bundle: true,
  platform: "node",
  target: "node24",
  format: "esm",
  mainFields: ["module", "main"],
  // CommonJS dependencies call `require`, which an ES module lacks.
  banner: { js: 'const require=process.getBuiltinModule("module").createRequire(import.meta.url);' },
  logLevel: "silent",
} satisfies BuildOptions;

/** Runs esbuild, and words a failure with the file and line. */
export async function runEsbuild(options: BuildOptions): Promise<BuildResult> {
  try {
    return await build({ ...BASE_OPTIONS, ...options });
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    if (!errors) throw error;
    const lines = errors.map(({ location, text }) =>
      location ? `${location.file}:${location.line}:${location.column + 1}: ${text}` : text,
    );
    throw new UserError([...new Set(lines)].join("\n"));
  }
}
