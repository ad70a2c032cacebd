import { App, Stack } from "aws-cdk-lib";
import { Onceward } from "onceward/cdk";

const stack = new Stack(new App(), "StackName");
new Onceward(stack, "Service");
