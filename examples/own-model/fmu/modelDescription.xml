<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="pendulum" guid="{hilbench-pendulum}" generationTool="a C file">
  <CoSimulation modelIdentifier="pendulum" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions>
    <Unit name="N.m"/><Unit name="rad"/><Unit name="rad/s"/><Unit name="kg"/><Unit name="m"/>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="torque" valueReference="0" causality="input"><Real unit="N.m" start="0"/></ScalarVariable>
    <ScalarVariable name="angle" valueReference="1" causality="output"><Real unit="rad"/></ScalarVariable>
    <ScalarVariable name="speed" valueReference="2" causality="output"><Real unit="rad/s"/></ScalarVariable>
    <ScalarVariable name="mass" valueReference="3" causality="parameter" variability="fixed"><Real unit="kg" start="1"/></ScalarVariable>
    <ScalarVariable name="radius" valueReference="4" causality="parameter" variability="fixed"><Real unit="m" start="0.5"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="2"/><Unknown index="3"/></Outputs>
    <InitialUnknowns><Unknown index="2"/><Unknown index="3"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
