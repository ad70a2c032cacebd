import { isDeepStrictEqual } from "node:util";
import { Template } from "aws-cdk-lib/assertions";
import { readDeployment } from "../../infra/local/assembly/template.ts";
import { templatesOf } from "../support/templates.ts";

// Does to two assemblies what CloudFormation would: makes what is new, while all that is old still exists, and then deletes.

/** By type: the properties whose change makes a new resource, the name that no two may share, and whether it holds data. */
const TYPES = {
  "DynamoDB::Table": {
    fixed: ["TableName", "KeySchema", "LocalSecondaryIndexes"],
    name: ["TableName"],
    holdsData: true,
  },
  "Cognito::UserPool": { holdsData: true },
  "Cognito::UserPoolGroup": { fixed: ["GroupName", "UserPoolId"], name: ["UserPoolId", "GroupName"], holdsData: true },
  "SQS::Queue": { fixed: ["QueueName", "FifoQueue"], name: ["QueueName"], holdsData: true },
  "SNS::Topic": { fixed: ["TopicName", "FifoTopic"], name: ["TopicName"], holdsData: true },
  "Logs::LogGroup": { fixed: ["LogGroupName"], name: ["LogGroupName"] },
  "ApiGatewayV2::Route": { fixed: ["ApiId"], name: ["ApiId", "RouteKey"] },
  "ApiGatewayV2::Stage": { fixed: ["ApiId", "StageName"], name: ["ApiId", "StageName"] },
  "ApiGatewayV2::Authorizer": { fixed: ["ApiId"], name: ["ApiId", "Name"] },
  "ApiGatewayV2::DomainName": { fixed: ["DomainName"], name: ["DomainName"] },
  "Lambda::Alias": { fixed: ["FunctionName", "Name"], name: ["FunctionName", "Name"] },
  "Lambda::EventSourceMapping": {
    fixed: ["EventSourceArn", "StartingPosition"],
    name: ["FunctionName", "EventSourceArn"],
  },
};

const kindOf = ({ type }) => type.slice("AWS::".length);
const rulesOf = (resource) => ({ fixed: [], name: [], ...TYPES[kindOf(resource)] });

function uniqueName(resource) {
  const parts = rulesOf(resource).name.map((property) => resource.properties[property]);
  // The gateway takes two routes that differ only in a parameter's name for one.
  return parts.length > 0 && parts.every(Boolean)
    ? `${kindOf(resource)} ${parts.join(" ").replace(/\{\w+\}/g, "{}")}`
    : undefined;
}

function circlesIn(assembly) {
  return Object.entries(templatesOf(assembly)).flatMap(([file, template]) => {
    try {
      Template.fromJSON(template);
      return [];
    } catch (error) {
      if (!/dependency cycle/.test(error.message)) throw error;
      return `circular: ${file}`;
    }
  });
}

function indexFindings(old, table) {
  const [before, after] = [old, table].map(
    ({ properties }) => new Map(properties.GlobalSecondaryIndexes?.map((index) => [index.IndexName, index.Projection])),
  );
  const added = [...after.keys()].filter((name) => !before.has(name));
  return [
    ...(new Set(before.keys()).symmetricDifference(after).size > 1
      ? [`indexes: ${old.name} changes more than one`]
      : added.map(
          (name) => `rollback: ${old.name} adds the index ${name}, and cannot change back until that is built`,
        )),
    ...[...before]
      .filter(([name, held]) => after.has(name) && !isDeepStrictEqual(held, after.get(name)))
      .map(([name]) => `indexes: ${old.name} changes what ${name} holds`),
  ];
}

/** What would go wrong in an update from one assembly to the other. Each finding starts with its kind. */
export function rehearse(beforeAssembly, afterAssembly) {
  const circles = circlesIn(afterAssembly);
  if (circles.length > 0) return circles;
  const [before, after] = [beforeAssembly, afterAssembly].map(
    (assembly) => new Map(readDeployment(assembly).resources.map((resource) => [resource.address, resource])),
  );
  const findings = [];
  const taken = new Map([...before.values()].map((resource) => [uniqueName(resource), resource.address]));
  for (const [address, resource] of after) {
    const old = before.get(address);
    const { fixed, holdsData } = rulesOf(resource);
    const differs = (property) => !isDeepStrictEqual(old.properties[property], resource.properties[property]);
    const isReplaced = old !== undefined && (old.type !== resource.type || fixed.some(differs));
    const name = uniqueName(resource);
    if (name && taken.has(name) && (taken.get(name) !== address || isReplaced)) findings.push(`clash: ${name}`);
    taken.set(name, address);
    if (isReplaced && holdsData) findings.push(`replaced: ${kindOf(resource)} ${old.name}`);
    if (old) findings.push(...indexFindings(old, resource));
    if (old && differs("TimeToLiveSpecification"))
      findings.push(`rollback: ${old.name} changes its time to live, which cannot change back within the hour`);
  }
  for (const [address, old] of before)
    if (!after.has(address) && rulesOf(old).holdsData) findings.push(`dropped: ${kindOf(old)} ${old.name}`);
  return findings;
}
