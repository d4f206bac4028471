# Runs simulator.tcl and then a user's script in a safe interpreter, which has no command for files, processes or sockets.
# It prints one record for each call: line, time, object, method and arguments, each ended by \x1f, and then \x1e.

package require Tcl 8.6-
lassign $argv simulator script milliseconds most_nodes
fconfigure stdout -encoding utf-8 -translation lf -buffering full

proc record {args} {
    foreach field $args {
        puts -nonewline [string map {\x1e " " \x1f " "} $field]\x1f
    }
    puts -nonewline \x1e
}

proc began {kind name line} {
    set ::began($kind,$name) $line
}

# Tcl gives the line in each enclosing script, the innermost first, and counts each from that script's start.
proc line_of {trace} {
    set line [expr {[info exists ::began(event,)] ? $::began(event,) : 0}]
    set places [regexp -all -inline -line {^    \((file|procedure)? ?"([^"]*)".* line (\d+)\)$} $trace]
    foreach {number name kind _} [lreverse $places] {
        if {$kind eq "file"} {
            set line $number
        } elseif {$kind eq "procedure" && [info exists ::began(procedure,$name)]} {
            set line [expr {$::began(procedure,$name) + $number - 1}]
        } elseif {$kind eq "procedure"} {
            break
        } elseif {$name ne "uplevel"} {
            incr line [expr {$number - 1}]
        }
    }
    return $line
}

set ns [interp create -safe]
foreach command {after interp vwait} {
    interp hide $ns $command
}
interp alias $ns ::vini::record {} record
interp alias $ns ::vini::began {} began
interp alias $ns ::vini::finish {} exit 0
interp invokehidden $ns source -encoding utf-8 $simulator
interp eval $ns [list vini::prepare $script $most_nodes]

set deadline [expr {[clock milliseconds] + $milliseconds}]
interp limit $ns time -seconds [expr {$deadline / 1000}] -milliseconds [expr {$deadline % 1000}]
if {[catch {
    try {
        interp invokehidden $ns source -encoding utf-8 $script
    } trap VINI_EXIT {} {}
    while {[interp eval $ns vini::next]} {
        if {[catch {interp eval $ns [interp eval $ns vini::script]} message options] == 1
            && ![interp eval $ns [list vini::excuse [string range $message 0 100] [dict get $options -errorcode]]]} {
            return -options $options $message
        }
    }
} message options] == 1} {
    if {$message eq "time limit exceeded"} {
        set message "the script has not ended within its time limit of [expr {$milliseconds / 1000}]s"
    }
    record [line_of [dict get $options -errorinfo]] "" "" error [string range $message 0 300]
}
exit 0
