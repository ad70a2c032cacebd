import { Annotations, CfnElement, CfnParameter, CfnResource, type NestedStack, Stack } from "aws-cdk-lib";
import { HttpRoute, type IHttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import { CfnManagedPolicy, CfnPolicy, type CfnRole } from "aws-cdk-lib/aws-iam";
import type { CfnFunction, Function as Lambda } from "aws-cdk-lib/aws-lambda";
import { CfnSubscription, type ITopic } from "aws-cdk-lib/aws-sns";
import type { Construct, IConstruct } from "constructs";
import { own, seePage } from "../../shared/internal/values.ts";
import { hasFunction, type Manifest } from "../build/manifest.ts";
import { patternOf, topStackOf } from "./continuity.ts";
import { ACCEPT, listedIn } from "./contract-check.ts";
import { asDeployed, deployedSize } from "./deployed-size.ts";
import type { Locked } from "./lock-file.ts";
import type { OncewardProps } from "./props.ts";
import type { Endpoint } from "./resources.ts";

// What AWS counts only when it is deployed to, and then rolls back for.

const MOST = {
  environment: 4096,
  inline: 10_240,
  managed: 10,
  parameters: 200,
  inStack: 500,
  resources: 2500,
  filters: 200,
  routes: 300,
};

export interface Counted {
  readonly service: Construct;
  readonly props: OncewardProps;
  readonly manifest: Manifest;
  readonly api: IHttpApi;
  readonly topic: ITopic;
  readonly endpoints: ReadonlyMap<string, Endpoint>;
  /** The service's own functions. */
  readonly system: readonly Lambda[];
  readonly modules: readonly NestedStack[];
  readonly recorded: Locked | undefined;
}

/** What AWS may allow after all, as with a raised quota. If the lock file has it already, it may well be deployed. */
interface Doubt {
  readonly subject: string;
  readonly message: string;
  readonly isRecorded: boolean;
}

const number = (count: number): string => count.toLocaleString("en-US");

function functionFaults(where: string, made: Lambda): string[] {
  const { variables } = Object(asDeployed(made, (made.node.defaultChild as CfnFunction).environment));
  const environment = deployedSize(made, variables);
  const role = made.role as Construct;
  // `Role.customizeRoles` leaves the role out of the template.
  const policies = (role.node.defaultChild as CfnRole | undefined)?.policies ?? [];
  const itsOwn = asDeployed(made, policies) as { policyDocument: unknown }[];
  const inline = [...itsOwn, ...role.node.findAll().filter(CfnPolicy.isCfnPolicy)]
    .map(({ policyDocument }) => deployedSize(made, policyDocument))
    .reduce((sum, size) => sum + size, 0);
  return [
    environment > MOST.environment &&
      `its function's environment takes at least ${number(environment)} bytes, and Lambda allows ${number(MOST.environment)}. That has the name of each table and secret that it uses, so use fewer, or set fewer variables.`,
    inline > MOST.inline &&
      `its role's inline policies take at least ${number(inline)} characters, and IAM allows ${number(MOST.inline)}. Put what the app grants it in a managed policy.`,
  ].flatMap((fault) => (fault ? `${where}: ${fault}` : []));
}

/** CDK counts resources too, but only once the lock file has tied each new definition to its stack. */
function stackFaults(stack: Stack, modules: readonly Stack[]): string[] {
  const all = stack.node.findAll().filter((each) => CfnElement.isCfnElement(each) && each.stack === stack);
  const resources = all.filter(CfnResource.isCfnResource).length;
  const parameters = stack.nested ? all.filter((each) => each instanceof CfnParameter).length : 0;
  const advice = modules.includes(stack) ? "Put new definitions in another folder" : "Split the service between stacks";
  return [
    resources > MOST.inStack && `${resources} resources, and may have ${MOST.inStack}`,
    parameters > MOST.parameters &&
      `${parameters} parameters, up to two for each entity that it uses, and may have ${MOST.parameters}`,
  ].flatMap((needs) => (needs ? `The stack of "${stack.node.id}" needs ${needs}. ${advice}.` : []));
}

function policyDoubts(where: string, made: Lambda, isRecorded: boolean): Doubt[] {
  const sizeOf = (list: unknown): number => (asDeployed(made, list) as unknown[] | undefined)?.length ?? 0;
  // A role names its policies, the VPC's among them, or else a policy beside it names the role.
  const named = sizeOf(((made.role as Construct).node.defaultChild as CfnRole | undefined)?.managedPolicyArns);
  const beside = made.node.scope?.node.findAll().filter(CfnManagedPolicy.isCfnManagedPolicy) ?? [];
  const count = named + beside.filter(({ roles }) => sizeOf(roles) > 0).length;
  const message = `${where}: its role has ${count} managed policies, and its quota is ${MOST.managed}. Use fewer entities, attach fewer policies, or have AWS raise the quota.`;
  return count > MOST.managed ? [{ subject: "quota:policies", message, isRecorded }] : [];
}

/** Routes that give a variable another name than an earlier route gave it, after the same start. */
function variableDoubts(routes: readonly HttpRoute[], { endpoints, manifest, props, recorded }: Counted): Doubt[] {
  const keyOf = (route: HttpRoute): string => String(Reflect.get(Object(route.node.defaultChild), "routeKey"));
  const fileOf = (route: HttpRoute): string | undefined =>
    manifest.definitions.find(({ name }) => endpoints.get(name)?.routes.includes(route))?.file;
  const isRecorded = (route: HttpRoute): boolean => {
    const [method = "", path = ""] = keyOf(route).split(" ");
    return !!own(recorded?.routes, patternOf({ method, path: path.slice(props.basePath?.length ?? 0) }));
  };
  const named = new Map<string, readonly [name: string, route: HttpRoute]>();
  return routes.flatMap((route) =>
    [...(route.path ?? "").matchAll(/\{\w+\}/g)].flatMap(({ 0: name, index, input }) => {
      const start = `${input.slice(0, index).replace(/\{\w+\}/g, "{}")}{}`;
      if (!named.has(start)) named.set(start, [name, route]);
      const [firstName, first] = named.get(start) as readonly [string, HttpRoute];
      const ours = firstName === name ? [] : [route, first].filter(fileOf);
      if (ours.length === 0) return [];
      const [one, other] = [route, first].map((each) => `${keyOf(each)} (${fileOf(each) ?? each.node.path})`);
      const message = `${one} has ${name} where ${other} has ${firstName}, which the gateway refuses. Use one name.`;
      return { subject: `route:${start}`, message, isRecorded: ours.every(isRecorded) };
    }),
  );
}

function countDoubts({ service, manifest, topic, recorded }: Counted): Doubt[] {
  const resources = topStackOf(service).node.findAll().filter(CfnResource.isCfnResource).length;
  // Other services, and the app, may subscribe too.
  const filters = service.node.root.node
    .findAll()
    .filter(CfnSubscription.isCfnSubscription)
    .filter(({ topicArn, filterPolicy }) => filterPolicy && topicArn === topic.topicArn).length;
  const subscribers = manifest.definitions.filter(({ kind, from }) => kind === "subscriber" && from === undefined);
  const added = subscribers.findLast(({ name }) => !own(recorded?.definitions, name));
  return [
    resources > MOST.resources && {
      subject: "quota:resources",
      message: `${manifest.directory}: the stack and its nested stacks have ${number(resources)} resources, and one deployment can make or change ${number(MOST.resources)}. Split the service between stacks.`,
      isRecorded: recorded !== undefined,
    },
    filters > MOST.filters && {
      subject: "quota:filters",
      message: `${added?.file ?? manifest.directory}: the service's topic has ${filters} filter policies, one for each subscriber, and its quota is ${MOST.filters}. Let one subscriber take several events, or have AWS raise the quota.`,
      isRecorded: recorded !== undefined && !added,
    },
  ].flatMap((doubt) => doubt || []);
}

/** Says why AWS would refuse the finished stack, and warns where it may not. */
export function quotaFaults(counted: Counted): string[] {
  const { service, props, manifest, api, endpoints, system, modules, recorded } = counted;
  const { routeQuota = MOST.routes } = props;
  // Several services may share the API.
  const routes = api.node.root.node
    .findAll()
    .filter((each: IConstruct): each is HttpRoute => each instanceof HttpRoute && each.httpApi === api);
  const functions = [
    ...manifest.definitions.filter(hasFunction).map(({ name, file }) => ({
      where: file,
      made: (endpoints.get(name) as Endpoint).function,
      isRecorded: !!own(recorded?.definitions, name),
    })),
    ...system.map((made) => ({ where: made.node.path, made, isRecorded: recorded !== undefined })),
  ];
  const policies = functions.flatMap(({ where, made, isRecorded }) => policyDoubts(where, made, isRecorded));
  const doubts = [...variableDoubts(routes, counted), ...countDoubts(counted), ...policies].flatMap((doubt) => {
    const { subject, message, isRecorded } = doubt;
    if (listedIn(service, ACCEPT).includes(subject)) return [];
    // Without a lock file, anything may be deployed.
    if (!isRecorded && props.lockFile !== false)
      return `${message} If AWS allows it, add "${subject}" to "${ACCEPT}" in the context.`;
    Annotations.of(service).addWarningV2(`onceward:${subject}`, message);
    return [];
  });
  return [
    ...functions.flatMap(({ where, made }) => functionFaults(where, made)),
    ...[...new Set([...modules, ...system.map(Stack.of)])].flatMap((stack) => stackFaults(stack, modules)),
    ...(routes.length > routeQuota
      ? [
          `The API has ${routes.length} routes, and its quota is ${routeQuota}. Split the service, or have AWS raise the quota and set "routeQuota".`,
        ]
      : []),
    ...doubts,
  ].map((fault) => fault + seePage("deploying#quotas"));
}
