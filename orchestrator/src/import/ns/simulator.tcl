# As much of ns-2 and of Emulab's tb_compat.tcl as a script needs in order to run. Its objects only keep their variables
# and record their calls; what those mean is decided in Rust. Events run after the script, in the order of their times.

namespace eval vini {
    variable count 0 nodes 0 now "" event_line 0 events {} is_sorted 1 taken 0 has_run 0 deeds 0
    variable classes
    variable values
    array set classes {}
    array set values {}
    # How often each event's script has run without changing the network.
    variable idle
    array set idle {}
}

# Inside the namespace, `set` stays Tcl's own.
rename set ::vini::set

# Objects are called after the variables that hold them.
proc set {name args} {
    if {[llength $args] == 1 && [info exists ::vini::classes([lindex $args 0])]} {
        ::vini::record 0 "" [lindex $args 0] name $name
    }
    tailcall ::vini::set $name {*}$args
}

proc vini::prepare {script limit} {
    variable path $script most_nodes $limit
    set ::argv {}
    set ::argc 0
    set ::argv0 ns
    set ::defaultRNG [make RNG]
    variable nothing [make Nothing]
    expr {srand(1)}
    trace add execution ::proc enter ::vini::defined
}

proc vini::defined {command _} {
    began procedure [lindex $command 1] [line]
}

proc vini::line {} {
    variable path
    for {set level [expr {[info frame] - 1}]} {$level > 0} {incr level -1} {
        set frame [info frame $level]
        if {[dict exists $frame file] && [file_name [dict get $frame file]] eq [file_name $path]} {
            return [dict get $frame line]
        }
    }
    return $::vini::event_line
}

proc vini::file_name {path} {
    lindex [split $path /] end
}

proc vini::tell {object method args} {
    if {$method ni {puts draw} && !($method eq "set" && [lindex $args 0] in {bytes_ npkts_ nlost_})} {
        incr ::vini::deeds
    }
    record [line] $::vini::now $object $method {*}$args
}

proc vini::make {class args} {
    variable classes
    set object _o[incr ::vini::count]
    set classes($object) $class
    tell $object new $class {*}$args
    return $object
}

proc vini::call {object {method ""} args} {
    variable classes
    variable values
    set class [expr {[info exists classes($object)] ? $classes($object) : $object}]
    if {$method eq "set" && [llength $args] == 1} {
        set value [value $object [lindex $args 0] ""]
        if {$value eq "" && $::vini::now eq ""} {
            tell "" skipped "a variable that only ns has a value for counts as 0"
        }
        return [expr {$value eq "" ? 0 : $value}]
    } elseif {$method eq "set"} {
        set values($object,[lindex $args 0]) [lindex $args 1]
    }
    switch -glob -- $class,$method {
        Simulator,instance {
            return $::vini::simulator
        }
        Simulator,node {
            if {[incr ::vini::nodes] > $::vini::most_nodes} {
                error "there are more than $::vini::most_nodes nodes"
            }
            set node [make Node]
            set values($node,id_) [expr {$::vini::nodes - 1}]
            return $node
        }
        Simulator,duplex-link - Simulator,simplex-link - Simulator,make-lan - Simulator,newLan -
        Simulator,link - Simulator,lanlink {
            return [make $method {*}$args]
        }
        Simulator,create-connection {
            lassign $args from_class from to_class to
            set agents [list [new Agent/$from_class] [new Agent/$to_class]]
            foreach node [list $from $to] agent $agents {
                tell $object attach-agent $node $agent
            }
            tell $object connect {*}$agents
            return [lindex $agents 0]
        }
        Simulator,at {
            return [schedule {*}$args]
        }
        Simulator,after {
            return [schedule [expr {[call $object now] + [lindex $args 0]}] {*}[lrange $args 1 end]]
        }
        Simulator,rtmodel-at {
            return [schedule [lindex $args 0] [list $object rtmodel {*}[lrange $args 1 end]]]
        }
        Simulator,now {
            return [expr {$::vini::now eq "" ? 0.0 : $::vini::now}]
        }
        Simulator,run {
            set ::vini::has_run 1
            return
        }
        Simulator,event-group {
            set group [make EventGroup]
            set values($group,members) [concat {*}$args]
            return $group
        }
        Simulator,event-timeline {
            return [make Timeline]
        }
        EventGroup,add {
            lappend values($object,members) {*}$args
            return
        }
        EventGroup,* {
            foreach member [value $object members {}] {
                $member $method {*}$args
            }
            return
        }
        Timeline,at {
            lappend values($object,events) [lindex $args 0] [concat {*}[lrange $args 1 end]]
            return
        }
        Timeline,start - Timeline,run {
            foreach {time script} [value $object events {}] {
                call Simulator after $time $script
            }
            return
        }
        Simulator,halt - Simulator,swapout - Simulator,terminate {
            exit
        }
        Node,id {
            return $values($object,id_)
        }
        Node,program-agent {
            return [make Program $object {*}$args]
        }
        *link,queue - link,link {
            return $object
        }
        Agent/*,attach-app - Agent/*,attach-source {
            set application [make Application/[lindex $args 0]]
            tell $application attach-agent $object
            return $application
        }
        RNG,uniform - RNG,integer - RNG,exponential - RandomVariable/*,value {
            tell $object draw
            return [draw $object $class,$method {*}$args]
        }
        *,instproc - *,proc {
            tell "" skipped "a method that the script adds to a class is never called"
            return
        }
    }
    tell $object $method {*}$args
    return [expr {$method eq "set" ? [lindex $args 1] : $::vini::nothing}]
}

# An object's variable, or else its class's.
proc vini::value {object name usual} {
    variable classes
    variable values
    foreach owner [list $object [lindex [array get classes $object] 1]] {
        if {[info exists values($owner,$name)]} {
            return $values($owner,$name)
        }
    }
    return $usual
}

proc vini::draw {object kind args} {
    switch -- $kind {
        RNG,uniform {
            lassign [concat $args 0 1] low high
            return [expr {$low + rand() * ($high - $low)}]
        }
        RNG,integer {
            return [expr {int(rand() * [lindex $args 0])}]
        }
        RNG,exponential {
            return [expr {-log(rand()) * [lindex [concat $args 1] 0]}]
        }
        RandomVariable/Uniform,value {
            return [draw $object RNG,uniform [value $object min_ 0] [value $object max_ 1]]
        }
        RandomVariable/Exponential,value {
            return [draw $object RNG,exponential [value $object avg_ 1]]
        }
        RandomVariable/Constant,value {
            return [value $object val_ 1]
        }
    }
    error "of ns's random variables, only Uniform, Exponential and Constant can be used here"
}

proc vini::schedule {time args} {
    if {![string is double -strict $time] || !($time >= 0 && $time <= 31e6)} {
        error "\"$time\" is not a time in seconds, from 0 to a year"
    }
    lappend ::vini::events [list $time [line] [concat {*}$args]]
    set ::vini::is_sorted 0
    return
}

# Moves on to the next event, if there is one.
proc vini::next {} {
    variable events
    variable taken
    if {!$::vini::is_sorted} {
        set events [lsort -real -index 0 [lrange $events $taken end]]
        set taken 0
        set ::vini::is_sorted 1
    }
    if {$taken == [llength $events]} {
        return 0
    }
    lassign [lindex $events $taken] time ::vini::event_line ::vini::event_script
    set ::vini::now [expr {max(double($time), [call Simulator now])}]
    incr taken
    began event "" $::vini::event_line
    return 1
}

# That of the event. A sampler that has long done nothing but write is let die, or it would use up the time limit.
proc vini::script {} {
    variable idle
    variable event_script
    variable last
    if {[info exists last]} {
        lassign $last script deeds
        set idle($script) [expr {$deeds == $::vini::deeds ? [incr idle($script)] : 0}]
    }
    if {[incr idle($event_script) 0] > 2000} {
        tell "" skipped "an event that has only measured for 2,000 times is followed no further"
        return
    }
    set last [list $event_script $::vini::deeds]
    return $event_script
}

# Returns whether the script can go on after this error of an event's. Statistics fail here, as there are no packets or traces.
proc vini::excuse {message code} {
    set name [lindex [split [string trim $::vini::event_script]] 0]
    set is_last [expr {[llength [info procs ::$name]] == 1 && [regexp {\mexit\M} [info body ::$name]]}]
    if {!$is_last && [lindex $code 0] ne "ARITH"} {
        return 0
    }
    tell "" skipped "the rest of this event is left out, as it fails without a simulation: $message"
    if {$is_last} {
        exit
    }
    return 1
}

proc new {class args} {
    ::vini::set object [::vini::make $class {*}$args]
    if {$class eq "Simulator"} {
        ::vini::set ::vini::simulator $object
    }
    return $object
}

proc exit {args} {
    if {$::vini::now ne ""} {
        ::vini::tell "" exit
        ::vini::finish
    } elseif {$::vini::has_run} {
        # The events are yet to run.
        error "" "" VINI_EXIT
    }
    error {the script exits before `$ns run`}
}

proc source {path} {
    if {[::vini::file_name $path] ni {tb_compat.tcl nstb_compat.tcl}} {
        error "a script has no access to files, so it cannot source \"$path\"; paste that in"
    }
}

# Traces and the programs that show them are in nearly every script, and change nothing of the network.
proc open {path {mode r} args} {
    if {[string index $mode 0] ni {w a} || [string index $path 0] eq "|"} {
        error "a script has no access to files or processes, so it cannot open \"$path\""
    }
    ::vini::tell "" open
    return $::vini::nothing
}

proc exec {args} {
    ::vini::tell "" exec
}

proc puts {args} {
    ::vini::tell "" puts
}

proc close {args} {}
proc flush {args} {}
proc delete {args} {}

# Also every call of an object or a class.
proc unknown {name args} {
    if {[info exists ::vini::classes($name)] || [string match {[A-Z]*} $name] && [lindex $args 0] in {set instance instproc}} {
        return [::vini::call $name {*}$args]
    } elseif {[string match tb-* $name] || $name in {ns-random remove-all-packet-headers add-packet-header}} {
        ::vini::tell "" $name {*}$args
        return 0
    } elseif {[info exists ::$name] && ![array exists ::$name] && [info exists ::vini::classes([::vini::set ::$name])]} {
        return [::vini::call [::vini::set ::$name] {*}$args]
    } elseif {$name in {after cd fconfigure file glob interp load pwd socket vwait}} {
        error "a script has no access to files, processes, the network or timers, so it cannot use \"$name\""
    } elseif {$name eq "Class"} {
        error "the classes of OTcl cannot be extended here"
    }
    error "invalid command name \"$name\""
}
