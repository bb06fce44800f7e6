<?xml version="1.0" encoding="UTF-8"?>
<net id="0" netclass="eDSPN" xmlns="http://timenet.tu-ilmenau.de/schema/eDSPN">
  <place id="0.0" initialMarking="N"><label text="Üp"/></place>
  <place id="0.1"><label text="Seen"/></place>
  <place id="0.2" initialMarking="0"><label text="Down"/></place>
  <exponentialTransition id="0.3" delay="life" serverType="InfiniteServer"><label text="fail"/></exponentialTransition>
  <exponentialTransition id="0.4" delay="IF #Down &gt; 2: 0.5 ELSE 1;"><label text="repair"/></exponentialTransition>
  <immediateTransition id="0.5" weight="2" enablingFunction="#Seen = 1 AND NOT #Down /= #Down">
    <label text="queue"/>
  </immediateTransition>
  <generalTransition id="0.6" delay="UNIFORM(1, 2);"><label text="audit"/></generalTransition>
  <arc id="1.0" fromNode="0.0" toNode="0.3"><inscription text="1"/></arc>
  <arc id="1.1" fromNode="0.3" toNode="0.1"><inscription text="1"/></arc>
  <arc id="1.2" fromNode="0.1" toNode="0.5"><inscription text="1"/></arc>
  <arc id="1.3" fromNode="0.5" toNode="0.2"><inscription text="#Seen"/></arc>
  <arc id="1.4" fromNode="0.2" toNode="0.4"><inscription text="1"/></arc>
  <arc id="1.5" fromNode="0.4" toNode="0.0"><inscription text="1"/></arc>
  <arc id="1.6" fromNode="0.2" toNode="0.6"><inscription text="N+1"/></arc>
  <inhibit id="1.7" fromNode="0.1" toNode="0.4"><inscription text="1"/></inhibit>
  <measure id="2.0" name="whole" expression="P{#Down = 0};" result=""/>
  <measure id="2.1" name="cost" expression="2 * #Down + (busy)" result=""/>
  <definition id="3.0" name="N" expression="2"/>
  <definition id="3.1" name="life" expression="2 * N" defType="real"/>
  <definition id="3.2" name="busy" expression="#Down &gt; 0"/>
</net>
