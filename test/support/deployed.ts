import { createServer } from "node:http";
import { close, listen, readBody } from "../../infra/local/listen.ts";
import { assemblyOf, scratchProject } from "./paths.ts";
import { templatesOf } from "./templates.ts";

/** The reference service as the CLI finds a deployed one: through a stand-in for CloudFormation, and the profile `ops`. */
export async function asDeployed(service) {
  const { Metadata } = templatesOf(assemblyOf("reference"))["OncewardReference.template.json"];
  const descriptor = (more) => JSON.stringify({ ...service.topology.descriptor, url: service.url, ...more });
  const signed = [];
  const standIn = createServer(async (request, response) => {
    if (request.url.startsWith("/queries")) return response.end(String(signed.push(request.headers.authorization)));
    const { Action: action, StackName } = Object.fromEntries(new URLSearchParams(String(await readBody(request))));
    const outputs = `<Stacks><member><Outputs><member><OutputValue><![CDATA[${descriptor()}]]></OutputValue></member></Outputs></member></Stacks>`;
    const result =
      action === "DescribeStacks"
        ? outputs
        : `<Metadata><![CDATA[${JSON.stringify(StackName === "Bare" ? {} : Metadata)}]]></Metadata>`;
    response.end(`<${action}Response><${action}Result>${result}</${action}Result></${action}Response>`);
  });
  const standInUrl = await listen(standIn);
  const project = scratchProject({
    "outputs.json": JSON.stringify({ Shop: { Descriptor: descriptor() } }),
    "iam.json": JSON.stringify({ Shop: { Descriptor: descriptor({ url: standInUrl, iam: true }) } }),
    "two.json": JSON.stringify({ Shop: { A: descriptor({ id: "A" }), B: descriptor({ id: "B" }) } }),
    credentials: `[ops]\naws_access_key_id = ${service.cloud.admin.accessKeyId}\naws_secret_access_key = local\n`,
  });
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, ...inherited } = process.env;
  const env = {
    ...inherited,
    AWS_ENDPOINT_URL: service.cloud.admin.endpoint,
    AWS_ENDPOINT_URL_CLOUDFORMATION: standInUrl,
    AWS_SHARED_CREDENTIALS_FILE: "credentials",
    AWS_CONFIG_FILE: "none",
  };
  return {
    /** For a process of the CLI. */
    options: { cwd: project.path, env },
    /** The Authorization header of each request to the API that `iam.json` names. */
    signed,
    /** The template's, which the stand-in gives as it is at the time. */
    Metadata,
    stop: () => Promise.all([close(standIn), project[Symbol.dispose]()]),
  };
}
